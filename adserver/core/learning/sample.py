"""A bounded, weighted sample of recent slots: who came, and what the exchange bid."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.core.catalog import Candidates, Catalog
from adserver.core.fields import Floats
from adserver.core.money import MICROS_PER_CPM
from adserver.core.page import BasePageView, BaseSlot

ROWS = 16_384

ROW = np.dtype(
    [
        ("time", "<f8"),  # On the traffic model's own clock.
        ("weight", "<f4"),  # How many slots the row stands for.
        ("bid", "<f4"),  # The best bid or, if `hidden`, the floor that any bid lay under.
        ("hidden", "?"),
    ]
)
_LONGEST_AUDIENCE = 1024  # In bytes.
_MOST_NAMED = 16


class Audience(Struct, array_like=True, gc=False):
    """What decides who may have a slot. Without `labels`, it is just those that `values` names.

    It is kept encoded, which is compact and makes equal audiences easy to find.
    """

    labels: dict[str, Any] | None = None
    values: dict[str, float] | None = None
    sizes: Sequence[str] = ()  # The slot's format keys.

    def candidates(self, catalog: Catalog) -> Candidates:
        """Whatever their flights and dayparts."""
        values = self.values and {a: w for a, w in self.values.items() if a in catalog.position}
        if self.labels is None:
            positions = np.array([catalog.position[a] for a in values or ()], np.intp)
            return Candidates(positions, np.array([*(values or {}).values()]) * MICROS_PER_CPM)
        view = BasePageView([BaseSlot("sampled", self.sizes, values)], self.labels)
        return catalog.candidates(view, None)[0]


encode = msgspec.msgpack.Encoder().encode
decode = msgspec.msgpack.Decoder(Audience).decode

NOT_FOR_SALE = encode(Audience())


def audience_of(view: BasePageView, slot: BaseSlot, catalog: Catalog) -> bytes:
    labels = dict(view.labels_of(slot))
    labels.pop("user", None)
    audience = Audience(labels, slot.values, slot.formats)
    with suppress(OverflowError, UnicodeError):  # A label may be any integer or text.
        if len(encoded := encode(audience)) <= _LONGEST_AUDIENCE:
            return encoded
    found = audience.candidates(catalog)
    best = np.argsort(-found.values, kind="stable")[:_MOST_NAMED]
    return named_audience(
        [catalog.contracts[at].id for at in found.positions[best]], found.values[best].tolist()
    )


def named_audience(contract_ids: Sequence[str], micros: Sequence[float]) -> bytes:
    pairs = zip(contract_ids, micros, strict=True)
    return encode(Audience(None, {a: value / MICROS_PER_CPM for a, value in pairs}))


class SlotSample:
    """Row number n is at n % ROWS, until a later one takes its place."""

    def __init__(self, rows: bytes = b"", audiences: Sequence[bytes] = ()) -> None:
        self.audiences = list(audiences)
        self.added = len(audiences)
        self._rows = np.zeros(ROWS, ROW)
        self._rows[: self.added] = np.frombuffer(rows, ROW)

    def __len__(self) -> int:
        return len(self.audiences)

    @property
    def rows(self) -> NDArray[np.void]:
        return self._rows[: len(self)]

    def saved(self) -> tuple[bytes, list[bytes]]:
        """The arguments that make this sample again."""
        oldest = self.added % ROWS
        audiences = self.audiences[oldest:] + self.audiences[:oldest]
        return np.roll(self.rows, -oldest).tobytes(), audiences

    def add(self, audience: bytes, time: float, weight: float, bid: float, hidden: bool) -> None:
        place = self.added % ROWS
        self._rows[place] = time, weight, bid, hidden
        self.audiences[place : place + 1] = [audience]
        self.added += 1

    def weights(self, half_life: float) -> Floats:
        times = self.rows["time"]
        half_lives = np.minimum((times.max(initial=-np.inf) - times) / half_life, 50)
        weights: Floats = self.rows["weight"] * np.exp2(-half_lives)
        return weights
