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
    """The facts of a sampled slot that decide which contracts may have it.

    Without `labels`, those are just the contracts that `values` names. It is kept encoded, which is
    compact and makes equal audiences easy to find.
    """

    labels: dict[str, Any] | None = None
    values: dict[str, float] | None = None
    sizes: Sequence[str] = ()  # The slot's format keys.

    def candidates(self, catalog: Catalog) -> Candidates:
        """The contracts that may have such a slot, whatever their flights and dayparts."""
        values = self.values
        if values:
            values = {name: cpm for name, cpm in values.items() if name in catalog.position}

        if self.labels is None:
            named = values or {}
            positions = np.array([catalog.position[name] for name in named], np.intp)
            return Candidates(positions, np.array([*named.values()]) * MICROS_PER_CPM)

        view = BasePageView([BaseSlot("sampled", self.sizes, values)], self.labels)
        return catalog.candidates(view, None)[0]


encode = msgspec.msgpack.Encoder().encode
decode = msgspec.msgpack.Decoder(Audience).decode

NOT_FOR_SALE = encode(Audience())


def audience_of(view: BasePageView, slot: BaseSlot, catalog: Catalog) -> bytes:
    """A slot's encoded `Audience`, without the visitor's key.

    One that is too long, or cannot be encoded, is replaced by the slot's most valuable contracts.
    """
    labels = dict(view.labels_of(slot))
    labels.pop("user", None)
    audience = Audience(labels, slot.values, slot.formats)
    with suppress(OverflowError, UnicodeError):  # A label may be any integer or text.
        encoded = encode(audience)
        if len(encoded) <= _LONGEST_AUDIENCE:
            return encoded

    found = audience.candidates(catalog)
    best = np.argsort(-found.values, kind="stable")[:_MOST_NAMED]
    contract_ids = [catalog.contracts[at].id for at in found.positions[best]]
    return named_audience(contract_ids, found.values[best].tolist())


def named_audience(contract_ids: Sequence[str], micros: Sequence[float]) -> bytes:
    """The encoded `Audience` of a slot that just these contracts may have, at these values."""
    pairs = zip(contract_ids, micros, strict=True)
    return encode(Audience(None, {name: value / MICROS_PER_CPM for name, value in pairs}))


class SlotSample:
    """A ring buffer of the latest sampled slots, each with a `ROW` and an encoded audience.

    Row number n is at n % ROWS, until a later one takes its place.
    """

    def __init__(self, rows: bytes = b"", audiences: Sequence[bytes] = ()) -> None:
        self.audiences = list(audiences)
        self.added = len(audiences)
        self._rows = np.zeros(ROWS, ROW)
        self._rows[: self.added] = np.frombuffer(rows, ROW)

    def __len__(self) -> int:
        return len(self.audiences)

    @property
    def rows(self) -> NDArray[np.void]:
        """The rows in use, in the order of `audiences`. This is a view, not a copy."""
        return self._rows[: len(self)]

    def saved(self) -> tuple[bytes, list[bytes]]:
        """The arguments that make this sample again."""
        oldest = self.added % ROWS
        audiences = self.audiences[oldest:] + self.audiences[:oldest]
        return np.roll(self.rows, -oldest).tobytes(), audiences

    def add(self, audience: bytes, time: float, weight: float, bid: float, hidden: bool) -> None:
        """Add one slot, in place of the oldest if the sample is full."""
        place = self.added % ROWS
        self._rows[place] = time, weight, bid, hidden
        self.audiences[place : place + 1] = [audience]
        self.added += 1

    def weights(self, half_life: float) -> Floats:
        """Each row's weight, halved for each `half_life` by which it precedes the newest."""
        times = self.rows["time"]
        half_lives = np.minimum((times.max(initial=-np.inf) - times) / half_life, 50)
        weights: Floats = self.rows["weight"] * np.exp2(-half_lives)
        return weights
