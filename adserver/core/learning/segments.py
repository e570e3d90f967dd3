"""Segments: groups of sampled slots that offer the same contracts the same values."""

from array import array
from collections.abc import Generator

import numpy as np
from msgspec import Struct

from adserver.core.catalog import Catalog
from adserver.core.fields import Floats, Positions
from adserver.core.learning.sample import ROWS, SlotSample, decode

_ENOUGH_CANDIDATES = 32_000  # Older rows are left out beyond this, to keep a plan quick.
# Work is counted in candidates. A step is a millisecond or two.
_WORK_A_STEP = 20_000
_WORK_TO_MATCH = 200
_WORK_TO_LOOK_UP = 5


class Supply(Struct):
    """The traffic as segments, with a candidate for each contract that may have a segment."""

    shares: Floats  # By segment: its share of all slots.
    kinds: Positions  # By segment. Those of one kind have the same contracts, at any values.
    segments: Positions  # By candidate, like the next two.
    positions: Positions
    values: Floats
    row_kinds: Positions  # By row of the sample; -1 where it was left out.


class Segments:
    """The grouping of a sample's rows into segments, under one catalog.

    It caches what it has matched, so that each call pays only for the new rows.
    """

    def __init__(self, sample: SlotSample, catalog: Catalog) -> None:
        self._sample = sample
        self._catalog = catalog
        self._reset()

    def _reset(self) -> None:
        self._matched = 0
        self._segment_of_row = np.full(ROWS, -1, np.intp)
        self._by_audience: dict[bytes, int] = {}
        self._by_candidates: dict[bytes, int] = {}
        self._kind_numbers: dict[bytes, int] = {}
        self._kinds = array("q")
        self._lengths = array("q")
        self._positions = array("q")
        self._values = array("d")

    def supply(self, weights: Floats) -> Generator[None, None, Supply]:
        """The `Supply` of the sample as it is now, with these weights for its rows.

        It is a generator that pauses after each step of work.
        """
        audiences = self._sample.audiences.copy()
        added = self._sample.added
        if len(self._values) > 1.5 * _ENOUGH_CANDIDATES or len(self._by_audience) > 2 * ROWS:
            self._reset()

        oldest = added - len(audiences)
        room = len(self._values) + _ENOUGH_CANDIDATES
        work = 0
        for row in reversed(range(max(self._matched, oldest), added)):
            if len(self._values) >= room:
                self._segment_of_row[np.arange(oldest, row + 1) % ROWS] = -1
                break

            audience = audiences[row % ROWS]
            segment = self._by_audience.get(audience)
            if segment is None:
                segment = self._segment(audience)
                self._by_audience[audience] = segment
                work += _WORK_TO_MATCH + self._lengths[segment]
            self._segment_of_row[row % ROWS] = segment

            work += _WORK_TO_LOOK_UP
            if work >= _WORK_A_STEP:
                work = 0
                yield

        self._matched = added
        return self._weighted_supply(weights)

    def _segment(self, audience: bytes) -> int:
        """The number of an audience's segment, which is added if it is new."""
        found = decode(audience).candidates(self._catalog)
        positions = found.positions.astype(np.int64).tobytes()
        values = found.values.tobytes()
        segment = self._by_candidates.setdefault(positions + values, len(self._kinds))
        if segment == len(self._kinds):
            kind = self._kind_numbers.setdefault(positions, len(self._kind_numbers))
            self._kinds.append(kind)
            self._lengths.append(len(found.values))
            self._positions.frombytes(positions)
            self._values.frombytes(values)
        return segment

    def _weighted_supply(self, weights: Floats) -> Supply:
        segment_of_row = self._segment_of_row[: len(weights)]
        kinds = np.array(self._kinds, np.intp)
        shares = np.bincount(segment_of_row + 1, weights, len(kinds) + 1)[1:]
        lengths = np.array(self._lengths, np.intp)
        live = shares > 0
        kept = np.repeat(live, lengths)
        return Supply(
            shares=shares[live] / shares.sum(),
            kinds=kinds[live],
            segments=np.repeat(np.arange(live.sum()), lengths[live]),
            positions=np.array(self._positions, np.intp)[kept],
            values=np.array(self._values)[kept],
            row_kinds=np.append(kinds, -1)[segment_of_row],
        )
