"""Pacing schedules: when each contract's impressions fall due.

Pacing is a term of the contract, so no policy has a say in it.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct

from adserver.core.calendar import OpenHours
from adserver.core.contract import BaseContract
from adserver.core.fields import Floats

STEPS = 50  # A goal is cut into this many tranches, of 2% each.
LEAD = 4  # How many tranches open ahead of what is due.

_SHARES = np.arange(STEPS + 1) / STEPS
# The share of the flight by which each of those shares of the goal is due.
_EVEN = _SHARES
_FRONTLOADED = np.interp(_SHARES, [0, 2 / 3, 1], [0, 1 / 2, 1])


class Amendment(Struct, frozen=True, array_like=True):
    """The last change to a contract's goal or flight. Number 0 is its creation."""

    number: int = 0
    time: float | None = None
    delivered: int = 0  # Less any lead that it had taken.


def new_base(goal: int, delivered: int, due: float) -> int:
    """The delivery from which an amended schedule starts.

    A lead over the old schedule counts against the new one, so that edits add no lead.
    """
    whole_lead = (goal - delivered) * LEAD / (STEPS - LEAD)
    lead = max(0, min(delivered - due, whole_lead, delivered))
    return delivered - math.ceil(lead)


class Schedule:
    """The pacing schedules of all contracts of a catalog.

    `knots[at, k]` is the time by which k / STEPS of contract `at`'s schedule is due.

    A schedule spreads what was left of the goal at the last amendment, `goals - bases`, over the
    hours that were left of the flight and its dayparts. Without an end, all is due at once.
    """

    def __init__(
        self, contracts: Sequence[BaseContract], timezone: str, amendments: Mapping[str, Amendment]
    ) -> None:
        self._contracts = contracts
        self._timezone = timezone
        self.amendments = [amendments.get(contract.id, Amendment()) for contract in contracts]
        self.goals = np.array([contract.impressions for contract in contracts], np.float64)
        self.bases = np.minimum([each.delivered for each in self.amendments], self.goals)

        self.knots = np.full((len(contracts), STEPS + 1), -math.inf)
        self._undated = []
        for at, (contract, amendment) in enumerate(zip(contracts, self.amendments, strict=True)):
            start, end = contract.flight
            if not contract.is_paced(by_default=True):
                continue
            changed = amendment.time
            if changed is not None and (
                start == -math.inf or (amendment.number and start < changed < end)
            ):
                start = changed
            if start == -math.inf:
                self._undated.append(at)
            else:
                self._spread(at, start)

    def begin(self, now: float) -> None:
        """Start the flights that have no start, and no time of creation to stand in for it."""
        while self._undated:
            self._spread(self._undated.pop(), now)

    def due(self, time: float, part: slice | list[int] = slice(None)) -> Floats:
        """How many impressions each contract, or each in `part`, should have by this time."""
        knots = self.knots[part]
        bases = self.bases[part]
        passed = (knots <= time).sum(axis=1)

        rows = np.flatnonzero((passed > 0) & (passed <= STEPS))
        before = knots[rows, passed[rows] - 1]
        after = knots[rows, passed[rows]]
        steps = np.clip(passed - 1.0, 0, STEPS)
        steps[rows] += (time - before) / (after - before)

        due: Floats = bases + (self.goals[part] - bases) * steps / STEPS
        return due

    def due_of(self, at: int, time: float) -> float:
        """How many impressions the contract at this position should have by this time."""
        return float(self.due(time, slice(at, at + 1))[0])

    @property
    def openings(self) -> Floats:
        """The time at which each tranche after the first LEAD opens."""
        return self.knots[:, 1 : STEPS - LEAD + 1]

    def limits(self, at: int) -> list[int]:
        """The most that the contract may have while 0, 1, … STEPS tranches are open."""
        base = int(self.bases[at])
        rest = int(self.goals[at] - self.bases[at])
        return [base - (-step * rest // STEPS) for step in range(STEPS + 1)]

    def _spread(self, at: int, start: float) -> None:
        """Set one contract's knots, from `start` to the end of its flight."""
        contract = self._contracts[at]
        end = contract.flight[1]
        if start >= end:
            return
        shares = _FRONTLOADED if contract.pacing == "frontloaded" else _EVEN
        self.knots[at] = start + (end - start) * shares
        if hours := contract.open_hours(self._timezone):
            times = _in_open_hours(hours, start, end, tuple(shares))
            if times is not None:
                self.knots[at] = times


@lru_cache(maxsize=4096)  # Each edit makes a new schedule of all contracts.
def _in_open_hours(
    hours: OpenHours, start: float, end: float, shares: tuple[float, ...]
) -> Floats | None:
    return hours.times_at_shares(start, end, np.array(shares))
