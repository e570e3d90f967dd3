"""Read the cells of a table that hold labels, sizes and flags."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any, TypeAlias

import msgspec
from msgspec.structs import astuple

from adserver.campaigns.formats.native import NativeSlot
from adserver.campaigns.formats.video import VideoSlot
from adserver.campaigns.inventory import Slot
from adserver.core.fields import SIZE_PATTERN, canonical, labels
from adserver.core.page import BaseSlot

Labelled: TypeAlias = str | list[str]  # The label under one key, or several.
Shape: TypeAlias = tuple[tuple[str, ...], tuple[Any, ...]]  # Sizes, and the later fields of a Slot.

_REMEMBERED_CELLS = 4096
_NOT_ONE_PLAIN_LABEL = re.compile(r"[|;,\[]|\.0+\Z").search
_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+")
_KEY_VALUES = re.compile(r"[\w.:-][\w.: -]*=[^=]|\{\s*\"").match
_NEXT_PAIR = re.compile(r"[;&|,]\s*(?=[\w.:-][\w.: -]*=)")
_FLAGS = dict.fromkeys(("true", "1", "1.0", "yes"), True) | dict.fromkeys(
    ("false", "0", "0.0", "no", ""), False
)


class LabelCells(dict[str, Labelled]):
    """A cache from the cells of one key to the labels in them, filled on look-up.

    `named` has the labels that contracts name. A cell that is one of them as it stands, such as
    "Washington, DC", is never taken apart.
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
        if whole and whole[1] in self._named and label not in self._named:
            return whole[1]
        return label


def _split(text: str) -> list[str]:
    if text.startswith("[") and text.endswith("]"):
        try:
            return labels(msgspec.json.decode(text, type=list[str | int | float | bool | None]))
        except (ValueError, msgspec.DecodeError):  # As Python or a database prints a list.
            return [part.strip(" '\"") for part in text[1:-1].split(",")]
    mark = next((mark for mark in "|;" if mark in text), ",")
    return [part.strip() for part in text.split(mark)]


def holds_key_values(cell: str) -> bool:
    """Whether a cell begins like `section=news` or like a JSON object."""
    return bool(_KEY_VALUES(cell.strip()))


class KeyValueCells:
    """A parser for cells that name their own keys: `section=news;pos=top` or a JSON object.

    `named` has the labels that contracts name, by key.
    """

    def __init__(self, named: Mapping[str, Collection[str]]) -> None:
        self._named = {key: LabelCells(wanted) for key, wanted in named.items()}
        self._spelling = {key.casefold(): key for key in named}
        self._other = LabelCells()

    def read(self, cell: str) -> dict[str, Labelled]:
        """A cell's labels by key. A key that is repeated makes a list."""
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
def shape(cell: str) -> Shape:
    """A slot's sizes and formats, from format keys such as `300x250|native` or `video:0-30`.

    Raises ValueError for anything else.
    """
    try:
        slot = Slot("").with_formats(_format_keys(cell))
        if all(re.match(SIZE_PATTERN, size) for size in slot.sizes):
            return _shape_of(slot)
    except (ValueError, msgspec.ValidationError):
        pass
    raise ValueError(f"{cell!r} is not a size such as 300x250, video, native, or a list of them")


@lru_cache(maxsize=256)
def loose_shape(cell: str) -> Shape:
    """A slot's sizes and formats, from a cell as other ad servers log it.

    `640x480v` is video, and `fluid` or `0x0` holds no banner.
    """
    keys = _format_keys(cell)
    video = VideoSlot() if any(re.fullmatch(r"\d+x\d+v|video", key) for key in keys) else None
    native = NativeSlot() if {"fluid", "native"}.intersection(keys) else None
    sizes = tuple(key for key in keys if re.match(SIZE_PATTERN, key))
    if keys and not (sizes or video or native):
        sizes = ("1x1",)
    return _shape_of(Slot("", sizes, video=video, native=native))


def _shape_of(slot: Slot) -> Shape:
    return tuple(slot.sizes), astuple(slot)[len(BaseSlot.__struct_fields__) :]


def _format_keys(cell: str) -> list[str]:
    text = re.sub(r"(?<=\d)\s*[x×*]\s*(?=\d)", "x", cell.lower())
    text = re.sub(r"\[(\d+),\s*(\d+)\]", r"\1x\2", text)  # As a publisher's tag lists them.
    return list(dict.fromkeys(re.findall(r"\w+:[^\s|;'\"]+|[^\s|;,\[\]'\"]+", text)))


def flag(cell: str) -> bool:
    """The truth value of a cell such as `true`, `0` or `yes`. An empty one is false."""
    if (value := _FLAGS.get(cell.strip().lower())) is None:
        raise ValueError(f"{cell!r} is neither true nor false")
    return value


def field(cell: str) -> Any:
    """The value of a decision request's field in a cell: JSON, or text as it stands."""
    return msgspec.json.decode(cell) if cell.startswith(("{", "[", '"')) else cell
