"""Field types shared by contracts, requests and the configuration."""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypeAlias
from unicodedata import normalize

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

SIZE_PATTERN = r"^[1-9][0-9]{0,3}x[1-9][0-9]{0,3}\Z"
LINE_PATTERN = r"^[^\x00-\x1f\x7f]*\Z"
MEDIA_TYPE_PATTERN = r"^[A-Za-z]+/[A-Za-z0-9.+_-]+\Z"
ID_PATTERN = r"^(?!\.\.?\Z)[^\x00-\x1f\x7f/]*\Z"


# What a mismatch means, for error messages.
PATTERN_HINTS = {
    SIZE_PATTERN: 'must be a size such as "300x250"',
    MEDIA_TYPE_PATTERN: 'must be a media type such as "video/mp4"',
    LINE_PATTERN: "must not contain control characters",
    ID_PATTERN: 'must not contain "/" or control characters, or be only dots',
}

Floats: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.intp]  # Indexes, most often into a catalog's contracts.

Size: TypeAlias = Annotated[str, Meta(pattern=SIZE_PATTERN)]
Name: TypeAlias = Annotated[str, Meta(min_length=1, max_length=128, pattern=LINE_PATTERN)]
Identifier: TypeAlias = Annotated[str, Meta(min_length=1, max_length=128, pattern=ID_PATTERN)]
Url: TypeAlias = Annotated[str, Meta(max_length=2048, pattern=LINE_PATTERN)]
_Finite: TypeAlias = Annotated[float, Meta(ge=-1e300, le=1e300)]  # JSON could not store a NaN.
Label: TypeAlias = Annotated[str, Meta(max_length=256)] | int | _Finite | bool
Targeting: TypeAlias = dict[str, Label | Annotated[Sequence[Label], Meta(min_length=1)]]

# What a page says of itself. Null is no label.
Labels: TypeAlias = Mapping[str, Label | Sequence[Label | None] | None]


class Record(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """The base of structs that people write: frozen, and with no unknown keys.

    A check in `__post_init__` raises `ValueError("<key>: <cause>")`.
    """


def labels(value: Label | Sequence[Label | None] | None) -> list[str]:
    """The texts of a targeting value, which may be one label or a list of them."""
    if isinstance(value, str):
        return [canonical(value)]
    listed = value if isinstance(value, Sequence) else [value]
    return [_text(label) for label in listed if label is not None]


def _text(label: Label) -> str:
    """A label as JSON writes it, except that 217.0 is 217."""
    if isinstance(label, bool):
        return "true" if label else "false"
    whole = isinstance(label, float) and label.is_integer()
    return canonical(str(int(label) if whole else label))


def canonical(text: str) -> str:
    """A text as it is compared: without outer spaces, and with accents in one encoding (NFC)."""
    return text.strip() if text.isascii() else normalize("NFC", text.strip())
