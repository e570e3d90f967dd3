"""The traffic sample as it is stored: for each hour, a count of its page views and some of them.

Each page view gets a random key, and an hour keeps those with the lowest keys (bottom-k sampling).
So the pieces that several nodes store can be merged in any order, and any number of times, and the
result is still a fair sample.
"""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from operator import attrgetter
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from adserver.campaigns.inventory import PageView, Slot
from adserver.core.calendar import HOUR

KIND = "sample"  # Of its documents, whose ids are `<hours since the epoch>/<anything>`.
HOUR_SECONDS = int(HOUR)
_BYTES_A_PAGE = 2048  # On average. An hour of larger pages keeps fewer.


class SampledPage(Struct, array_like=True):
    """The parts of a page view that decide who may have its slots. It is stored as JSON."""

    slots: list[Slot]
    labels: dict[str, Any]
    identified: bool  # Whether it had a user key that frequency caps may use.

    @property
    def view(self) -> PageView:
        """The page view, with slots numbered, since a history gives a feed's slots one id."""
        slots = [
            replace(slot, id=str(number), name=slot.placement)
            for number, slot in enumerate(self.slots)
        ]
        return PageView(slots, self.labels)


class SampleRow(Struct, array_like=True, gc=False):
    """One sampled page view, with its floors and bids. New fields go last, with defaults."""

    random_key: float
    second: int  # Of its hour.
    shape: bytes  # Its `SampledPage`, encoded.
    floors: list[float]  # CPMs by slot: the least bid that could have been seen.
    bids: list[float | None]


class SampleHour(Struct):
    """One hour of the sample, or one process's piece of it. `bytes()` gives its stored form."""

    seen: dict[str, int] = {}  # Page views, by the process that served them.
    rows: list[SampleRow] = []

    @property
    def weight(self) -> float:
        """How many page views each row stands for."""
        return sum(self.seen.values()) / max(1, len(self.rows))

    def __bytes__(self) -> bytes:
        return zlib.compress(msgspec.msgpack.encode(self), 1)


encode_page = msgspec.json.Encoder().encode
decode_page = msgspec.json.Decoder(SampledPage).decode
_decode_hour = msgspec.msgpack.Decoder(SampleHour).decode


def hour_of(document_id: str) -> int:
    """The hour that a document is a piece of, in hours since the epoch."""
    return int(document_id.partition("/")[0])


def by_hour(document_ids: Iterable[str]) -> dict[int, list[str]]:
    """Document ids grouped by their hour, in order of time."""
    pieces: dict[int, list[str]] = {}
    for name in document_ids:
        pieces.setdefault(hour_of(name), []).append(name)
    return dict(sorted(pieces.items()))


def lowest(rows: Iterable[SampleRow], most: int) -> list[SampleRow]:
    """The `most` rows with the lowest random keys, or fewer if their pages are large."""
    kept = sorted(rows, key=attrgetter("random_key"))[:most]
    room = most * _BYTES_A_PAGE
    for count, row in enumerate(kept):
        room -= len(row.shape)
        if room < 0:
            return kept[: max(1, count)]
    return kept


def merged(pieces: Iterable[bytes], most: int) -> SampleHour:
    """One hour made of its stored pieces, with up to `most` rows."""
    seen: dict[str, int] = {}
    rows: dict[float, SampleRow] = {}
    for compressed in pieces:
        piece = _decode_hour(zlib.decompress(compressed))
        seen |= {name: max(count, seen.get(name, 0)) for name, count in piece.seen.items()}
        rows |= {row.random_key: row for row in piece.rows}
    return SampleHour(seen, lowest(rows.values(), most))


def hours(documents: Mapping[str, bytes], most: int) -> Iterator[tuple[int, SampleHour]]:
    """The sample's hours in order, each after the time at which it begins."""
    for number, names in by_hour(documents).items():
        pieces = (documents[name] for name in names)
        yield number * HOUR_SECONDS, merged(pieces, most)
