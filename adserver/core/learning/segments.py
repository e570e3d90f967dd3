"""The sample as one catalog sees it: slots that offer the same contracts the same values."""

from array import array
from collections.abc import Generator

import numpy as np
from msgspec import Struct

from adserver.core.catalog import Catalog
from adserver.core.fields import Floats, Positions
from adserver.core.learning.sample import ROWS, SlotSample, decode

_ENOUGH_ENTRIES = 32_000  # Older rows are left out beyond this, to keep a plan quick.
# Work is counted in entries. A step is a millisecond or two.
_WORK_A_STEP = 20_000
_WORK_TO_MATCH = 200
_WORK_TO_LOOK_UP = 5


class Supply(Struct):
    """Segments, and an entry for each contract that may have one."""

    shares: Floats  # By segment: its share of all slots.
    kinds: Positions  # By segment. Those of one kind have the same contracts, at any values.
    segments: Positions  # By entry, like the next two.
    positions: Positions
    values: Floats
    row_kinds: Positions  # By row of the sample; -1 where it was left out.


class Segments:
    """Remembers what it has matched, so that each call pays only for the new rows."""

    def __init__(self, sample: SlotSample, catalog: Catalog) -> None:
        self._sample = sample
        self._catalog = catalog
        self._forget()

    def _forget(self) -> None:
        self._matched = 0
        self._of_row = np.full(ROWS, -1, np.intp)
        self._by_audience: dict[bytes, int] = {}
        self._by_candidates: dict[bytes, int] = {}
        self._kind_numbers: dict[bytes, int] = {}
        self._kinds = array("q")
        self._lengths = array("q")
        self._positions = array("q")
        self._values = array("d")

    def supply(self, weights: Floats) -> Generator[None, None, Supply]:
        """Of the sample as it is now, with these weights. Pauses after each step of work."""
        audiences = self._sample.audiences.copy()
        added = self._sample.added
        if len(self._values) > 1.5 * _ENOUGH_ENTRIES or len(self._by_audience) > 2 * ROWS:
            self._forget()
        room = len(self._values) + _ENOUGH_ENTRIES
        work = 0
        for row in reversed(range(max(self._matched, added - len(audiences)), added)):
            if len(self._values) >= room:
                self._of_row[np.arange(added - len(audiences), row + 1) % ROWS] = -1
                break
            audience = audiences[row % ROWS]
            if (segment := self._by_audience.get(audience)) is None:
                segment = self._by_audience[audience] = self._segment(audience)
                work += _WORK_TO_MATCH + self._lengths[segment]
            self._of_row[row % ROWS] = segment
            if (work := work + _WORK_TO_LOOK_UP) >= _WORK_A_STEP:
                work = 0
                yield
        self._matched = added
        return self._weighed(weights)

    def _segment(self, audience: bytes) -> int:
        found = decode(audience).candidates(self._catalog)
        positions = found.positions.astype(np.int64).tobytes()
        values = found.values.tobytes()
        segment = self._by_candidates.setdefault(positions + values, len(self._kinds))
        if segment == len(self._kinds):
            self._kinds.append(self._kind_numbers.setdefault(positions, len(self._kind_numbers)))
            self._lengths.append(len(found.values))
            self._positions.frombytes(positions)
            self._values.frombytes(values)
        return segment

    def _weighed(self, weights: Floats) -> Supply:
        of_row = self._of_row[: len(weights)]
        kinds = np.array(self._kinds, np.intp)
        shares = np.bincount(of_row + 1, weights, len(kinds) + 1)[1:]
        lengths = np.array(self._lengths, np.intp)
        live = shares > 0
        kept = np.repeat(live, lengths)
        return Supply(
            shares[live] / shares.sum(),
            kinds[live],
            np.repeat(np.arange(live.sum()), lengths[live]),
            np.array(self._positions, np.intp)[kept],
            np.array(self._values)[kept],
            np.append(kinds, -1)[of_row],
        )
