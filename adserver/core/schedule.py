"""When each contract's impressions fall due. Pacing is a term, so no policy has a say in it."""

import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.core.contract import Contract, Daypart

Floats: TypeAlias = NDArray[np.float64]

STEPS = 50  # A goal is cut into this many tranches, of two points each.
LEAD = 4  # How many tranches open ahead of what is due.

_SHARES = np.arange(STEPS + 1) / STEPS
# The share of the flight by which each of those shares of the goal is due.
_EVEN, _FRONTLOADED = _SHARES, np.interp(_SHARES, [0, 2 / 3, 1], [0, 1 / 2, 1])

_MONDAY = datetime(2001, 1, 1, tzinfo=UTC)
_WEEK_MINUTES = 7 * 24 * 60


class Amendment(Struct, frozen=True, array_like=True):
    """The last change to a contract's goal or flight. Number 0 is its creation."""

    number: int = 0
    time: float | None = None
    delivered: int = 0  # Less any lead that it had taken.


def new_base(goal: int, delivered: int, due: float) -> int:
    """Where an amended schedule starts. A lead counts against the new one, so edits add none."""
    whole_lead = (goal - delivered) * LEAD / (STEPS - LEAD)
    return delivered - math.ceil(max(0, min(delivered - due, whole_lead, delivered)))


class Schedule:
    """`knots[at, k]` is the time by which k / STEPS of contract `at`'s schedule is due.

    A schedule spreads what was left of the goal at the last amendment, `goals - bases`, over the
    hours that were left of the flight and its dayparts. Without an end, all is due at once.
    """

    def __init__(
        self, contracts: Sequence[Contract], timezone: str, amendments: Mapping[str, Amendment]
    ) -> None:
        self._contracts, self._timezone = contracts, timezone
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
        """How many impressions each contract should have by then."""
        knots, bases = self.knots[part], self.bases[part]
        passed = (knots <= time).sum(axis=1)
        rows = np.flatnonzero((passed > 0) & (passed <= STEPS))
        before, after = knots[rows, passed[rows] - 1], knots[rows, passed[rows]]
        steps = np.clip(passed - 1.0, 0, STEPS)
        steps[rows] += (time - before) / (after - before)
        due: Floats = bases + (self.goals[part] - bases) * steps / STEPS
        return due

    def due_of(self, at: int, time: float) -> float:
        return float(self.due(time, slice(at, at + 1))[0])

    @property
    def openings(self) -> Floats:
        """The time at which each tranche after the first LEAD opens."""
        return self.knots[:, 1 : STEPS - LEAD + 1]

    def limits(self, at: int) -> list[int]:
        """The most that the contract may have while 0, 1, … STEPS tranches are open."""
        base, rest = int(self.bases[at]), int(self.goals[at] - self.bases[at])
        return [base - (-step * rest // STEPS) for step in range(STEPS + 1)]

    def _spread(self, at: int, start: float) -> None:
        contract = self._contracts[at]
        end = contract.flight[1]
        if start >= end:
            return
        shares = _FRONTLOADED if contract.pacing == "frontloaded" else _EVEN
        self.knots[at] = start + (end - start) * shares
        if contract.dayparts:
            zone = ZoneInfo(contract.timezone or self._timezone)
            parts = tuple((tuple(part.days), part.start, part.end) for part in contract.dayparts)
            if (times := _in_dayparts(parts, zone, start, end, tuple(shares))) is not None:
                self.knots[at] = times


_Parts: TypeAlias = tuple[tuple[tuple[str, ...], str, str], ...]


@lru_cache(maxsize=4096)
def _in_dayparts(
    parts: _Parts, zone: ZoneInfo, start: float, end: float, shares: tuple[float, ...]
) -> Floats | None:
    """The times by which these shares of a flight's open hours have passed, if it has any."""
    by_minute, origin = _open_minutes(parts), _MONDAY.replace(tzinfo=zone)

    def open_minutes(time: float) -> float:
        # Two times of one zone subtract as the wall clock has them.
        weeks, minute = divmod(
            (datetime.fromtimestamp(time, zone) - origin) / timedelta(minutes=1), _WEEK_MINUTES
        )
        return float(weeks * by_minute[-1] + np.interp(minute, range(len(by_minute)), by_minute))

    try:
        first, last = open_minutes(start), open_minutes(end)
        if last <= first:
            return None
        weeks, rest = np.divmod(first + (last - first) * np.array(shares), by_minute[-1])
        minutes = np.searchsorted(by_minute, rest, side="right") - 1
        minutes = weeks * _WEEK_MINUTES + minutes + rest - by_minute[minutes]
        times = [(origin + timedelta(minutes=minute)).timestamp() for minute in minutes.tolist()]
    except (OverflowError, ValueError):  # Such as 9999-12-31, written for "never".
        return None
    return np.maximum.accumulate(np.clip(times, start, end))


@lru_cache(maxsize=256)
def _open_minutes(parts: _Parts) -> Floats:
    """How many open minutes there are from Monday 00:00 to each minute of the week."""
    flags = np.zeros(_WEEK_MINUTES)
    for days, start, end in parts:
        for first, length in Daypart(days, start, end).spans():  # type: ignore[arg-type]
            flags[np.arange(first, first + length) % _WEEK_MINUTES] = 1
    return np.concatenate(([0.0], np.cumsum(flags)))
