"""Turn untrusted data into typed records, or into an error that names the field."""

import re
from codecs import BOM_UTF8
from collections.abc import Collection
from functools import cache
from typing import Any, TypeVar, cast, get_type_hints

import msgspec
from msgspec import inspect

from adserver.core.fields import PATTERN_HINTS
from adserver.core.page import BasePageView
from adserver.errors import InvalidInputError
from adserver.inputs.typos import suggestion

T = TypeVar("T")

_LOCATED = re.compile(r"(.*?)(?: - at (?:`key` in )?`\$\.?([^`]*)`)?", re.DOTALL)
_NAMED = re.compile(r"Object (contains unknown|missing required) field `(.*)`", re.DOTALL)
_OWN_CHECK = re.compile(r"([a-z_][\w.\[\]]*): (.*)", re.DOTALL)
_PATH_STEP = re.compile(r"\[\.\.\.\]|\[\d+\]|\w+")

_type_info = cache(inspect.type_info)


def convert(data: object, kind: type[T]) -> T:
    """Check plain dicts and lists against `kind` and build one, or raise InvalidInputError."""
    try:
        return msgspec.convert(data, kind)
    except msgspec.ValidationError as error:
        raise _explain(error, kind, data) from None
    except UnicodeError:
        raise InvalidInputError("", "the text is not valid Unicode") from None


def decode_json(text: bytes | str, kind: type[T]) -> T:
    """Parse JSON, with or without a byte-order mark, as a `kind`, or raise InvalidInputError."""
    text = text.removeprefix(BOM_UTF8) if isinstance(text, bytes) else text.removeprefix("\ufeff")
    try:
        record: T = _decoder(cast(type, kind)).decode(text)
    except msgspec.ValidationError as error:
        try:
            data = msgspec.json.decode(text)
        except (msgspec.DecodeError, ValueError, RecursionError):
            data = None
        raise _explain(error, kind, data) from None
    except msgspec.DecodeError as error:
        raise InvalidInputError("", f"not valid JSON ({error})") from None
    except UnicodeError:
        raise InvalidInputError("", "not valid JSON (it must be UTF-8)") from None
    except RecursionError:
        raise InvalidInputError("", "the JSON is nested too deeply") from None
    return record


def check_contracts_named(view: BasePageView, contract_ids: Collection[str]) -> None:
    """Raise InvalidInputError if a slot's `values` name a contract that does not exist."""
    for at, slot in enumerate(view.slots):
        for name in slot.values or ():
            if name not in contract_ids:
                field = f"slots[{at}].values.{name[:128]}"
                raise InvalidInputError(field, "no such contract" + suggestion(name, contract_ids))


def listed_on(record: type, kind: type[T]) -> list[type[T]]:
    """The subclasses of `kind` that a record's fields are `Annotated` with, in their order."""
    hints = get_type_hints(record, include_extras=True).values()
    notes = [note for hint in hints for note in getattr(hint, "__metadata__", ())]
    return [note for note in notes if isinstance(note, type) and issubclass(note, kind)]


@cache
def _decoder(kind: type) -> msgspec.json.Decoder[Any]:
    return msgspec.json.Decoder(kind)


def _explain(error: msgspec.ValidationError, kind: type, data: object) -> InvalidInputError:
    """One of msgspec's errors as a field's path and a cause in plain words."""
    located = _LOCATED.fullmatch(str(error))
    assert located
    cause = located[1]
    path = located[2] or ""

    key = ""
    if named := _NAMED.fullmatch(cause):
        key = named[2][:128]
        cause = "is required"
        if named[1] == "contains unknown":
            cause = "unknown key" + suggestion(key, _keys_at(kind, path))
    elif own := _OWN_CHECK.fullmatch(cause):
        key, cause = own.groups()
    else:
        path = _name_table_key(kind, path, data)
        cause = _reword(cause)

    field = ".".join(filter(None, (path, key)))
    return InvalidInputError(field, cause[:300])


def _reword(cause: str) -> str:
    for pattern, hint in PATTERN_HINTS.items():
        if repr(pattern) in cause:
            return hint
    if "datetime" in cause:
        return "must be a date and time with an offset, such as 2026-03-01T00:00:00Z"

    cause = cause.replace("Invalid enum value", "unknown choice").replace("`", "")
    for word, plain in (("int", "an integer"), ("float", "a number"), ("str", "a text")):
        cause = re.sub(rf"\b{word}\b", plain, cause)
    return cause[0].lower() + cause[1:].replace(" | null", "").replace(" | ", " or ")


def _keys_at(kind: type, path: str) -> list[str]:
    record = _type_at(kind, path)
    return [f.encode_name for f in record.fields] if isinstance(record, inspect.StructType) else []


def _type_at(kind: type, path: str) -> inspect.Type:
    node = _type_info(kind)
    for step in _PATH_STEP.findall(path):
        if isinstance(node, inspect.StructType):
            # An unknown key's own text can make a path up.
            node = next((f.type for f in node.fields if f.encode_name == step), inspect.AnyType())
        elif isinstance(node, inspect.CollectionType):
            node = node.item_type
        if isinstance(node, inspect.UnionType):
            node = node.types[0]
    return node


def _name_table_key(kind: type, path: str, data: Any) -> str:
    """The path to the invalid item of a table, whose key msgspec writes only as `[...]`."""
    table, found, _ = path.partition("[...]")
    if not found or data is None:
        return path

    owner, _, name = table.rpartition(".")
    record = _type_at(kind, owner)
    if not isinstance(record, inspect.StructType):
        return table
    wanted = next(f.type for f in msgspec.structs.fields(record.cls) if f.encode_name == name)
    try:
        for step in _PATH_STEP.findall(table):
            data = data[int(step[1:-1]) if step[0] == "[" else step]
        items = list(data.items())
    except (LookupError, TypeError, AttributeError):  # JSON may repeat a key.
        return table

    # Halving keeps the search quick in a table of thousands.
    while len(items) > 1:
        half = len(items) // 2
        try:
            msgspec.convert(dict(items[:half]), wanted)
            items = items[half:]
        except msgspec.ValidationError:
            items = items[:half]
    return f"{table}.{items[0][0][:128]}" if items else table


def report_label(text: object) -> str:
    """A name from an untrusted source, made fit for reports: short and printable, so no tab."""
    label = str(text)[:64] if isinstance(text, str | int) else ""
    return label if label.isprintable() else "".join(filter(str.isprintable, label))
