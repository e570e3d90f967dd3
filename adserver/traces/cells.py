"""Read the cells of a table that hold labels, sizes and flags."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import msgspec

from adserver.core.fields import SIZE_PATTERN, canonical, labels

Labelled: TypeAlias = str | list[str]

_REMEMBERED_CELLS = 4096
_NOT_ONE_PLAIN_LABEL = re.compile(r"[|;,\[]|\.0+\Z").search
_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+")
_KEY_VALUES = re.compile(r"[\w.:-][\w.: -]*=[^=]|\{\s*\"").match
_NEXT_PAIR = re.compile(r"[;&|,]\s*(?=[\w.:-][\w.: -]*=)")
_FLAGS = dict.fromkeys(("true", "1", "1.0", "yes"), True) | dict.fromkeys(
    ("false", "0", "0.0", "no", ""), False
)


class LabelCells(dict[str, Labelled]):
    """The labels in each cell of one key. Cells repeat, so their readings are remembered.

    A cell that a contract names as it stands, such as "Washington, DC", is never taken apart.
    """

    def __init__(self, named: Collection[str] = ()) -> None:
        self._named = {label.casefold() for label in named}

    def __missing__(self, cell: str) -> Labelled:
        text = cell.strip()
        read = self._taken_apart(text) if _NOT_ONE_PLAIN_LABEL(text) else text
        if len(self) < _REMEMBERED_CELLS:
            self[cell] = read
        return read

    def _taken_apart(self, text: str) -> Labelled:
        if canonical(text).casefold() in self._named:
            return text
        found = [self._as_named(part) for part in _split(text) if part]
        return found[0] if len(found) == 1 else found

    def _as_named(self, label: str) -> str:
        """Data frames write 217.0 for 217 in a column that has gaps."""
        whole = _WHOLE_NUMBER.fullmatch(label)
        meant = whole and whole[1] in self._named and label not in self._named
        return whole[1] if whole and meant else label


def _split(text: str) -> list[str]:
    if text.startswith("[") and text.endswith("]"):
        try:
            return labels(msgspec.json.decode(text, type=list[str | int | float | bool | None]))
        except ValueError:  # As Python or a database prints a list.
            return [part.strip(" '\"") for part in text[1:-1].split(",")]
    mark = next((mark for mark in "|;" if mark in text), ",")
    return [part.strip() for part in text.split(mark)]


def holds_key_values(cell: str) -> bool:
    return bool(_KEY_VALUES(cell.strip()))


class KeyValueCells:
    """Reads `section=news;pos=top` or a JSON object. A key that is repeated makes a list."""

    def __init__(self, named: Mapping[str, Collection[str]]) -> None:
        self._named = {key: LabelCells(wanted) for key, wanted in named.items()}
        self._spelling = {key.casefold(): key for key in named}
        self._other = LabelCells()

    def read(self, cell: str) -> dict[str, Labelled]:
        found: dict[str, Labelled] = {}
        for given, text in _pairs(cell.strip()):
            key = given if given in self._named else self._spelling.get(given.casefold(), given)
            if label := self._named.get(key, self._other)[text]:
                found[key] = [*labels(found[key]), *labels(label)] if key in found else label
        return found


def _pairs(text: str) -> list[tuple[str, str]]:
    if not text.startswith("{"):
        pairs = (pair.partition("=") for pair in _NEXT_PAIR.split(text))
        return [(key.strip(), value) for key, _, value in pairs]
    table = msgspec.json.decode(text, type=dict[str, Any])
    return [(key, label) for key, value in table.items() for label in labels(value)]


@lru_cache(maxsize=256)
def sizes(cell: str) -> tuple[str, ...]:
    parts = _size_parts(cell)
    if not all(re.match(SIZE_PATTERN, part) for part in parts):
        raise ValueError(f"{cell!r} is not a size such as 300x250, or a list of them")
    return parts


@lru_cache(maxsize=256)
def banner_sizes(cell: str) -> tuple[str, ...]:
    """Leaves out the likes of `fluid` and `0x0`. With no other size, no banner has room."""
    parts = _size_parts(cell)
    return parts and (tuple(part for part in parts if re.match(SIZE_PATTERN, part)) or ("1x1",))


def _size_parts(cell: str) -> tuple[str, ...]:
    text = re.sub(r"\s*[x×*]\s*(?=\d)", "x", cell.lower())
    text = re.sub(r"\[(\d+),\s*(\d+)\]", r"\1x\2", text)  # As a publisher's tag lists them.
    return tuple(dict.fromkeys(re.findall(r"[^\s|;,\[\]'\"]+", text)))


def flag(cell: str) -> bool:
    if (value := _FLAGS.get(cell.strip().lower())) is None:
        raise ValueError(f"{cell!r} is neither true nor false")
    return value


def field(cell: str) -> Any:
    """A field of a decision request: JSON, or text as it stands."""
    return msgspec.json.decode(cell) if cell.startswith(("{", "[", '"')) else cell
