"""The checks that a contract must pass to have a slot. Deciding and explaining both use them."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import reduce
from operator import or_
from types import MappingProxyType
from typing import TypeAlias

import numpy as np

from adserver.core.contract import BaseContract, BaseCreative
from adserver.core.fields import Labels
from adserver.core.page import BasePageView, BaseSlot
from adserver.core.targeting import Hits, Mask, TargetingIndex, mask_of, mask_of_flags

# The contracts that pass a check, with the reason given to those that do not.
Check: TypeAlias = tuple[str, Mask]

# By the name of a cap, the contracts that it keeps off one page.
Barred: TypeAlias = Mapping[str, Mask]
NOBODY: Barred = MappingProxyType({})

_CACHED_FORMAT_KEYS = 256


class Eligibility:
    """An index of contracts by status, flight, dayparts, targeting and format.

    Each check gives a mask of the contracts that pass it, so all contracts are checked at once.
    """

    def __init__(
        self, contracts: Sequence[BaseContract], timezone: str, *, ignore_case: bool
    ) -> None:
        self.everyone = (1 << len(contracts)) - 1
        self.starts, self.ends = np.array([c.flight for c in contracts]).reshape(-1, 2).T
        self.flight_edges = sorted({-math.inf, math.inf, *self.starts, *self.ends})
        self._status = [
            (status, mask_of(at for at, c in enumerate(contracts) if c.status != status))
            for status in ("paused", "archived")
        ]

        self._dayparted = [
            (at, hours) for at, c in enumerate(contracts) if (hours := c.open_hours(timezone))
        ]
        self._timing: list[Check] = []
        self._timing_valid_between = math.inf, -math.inf

        self._targeting = TargetingIndex([c.targeting for c in contracts], ignore_case=ignore_case)
        self._exclusions = TargetingIndex([c.exclude for c in contracts], ignore_case=ignore_case)
        self.indexes = self._targeting, self._exclusions

        self._by_size: defaultdict[str, Mask] = defaultdict(int)
        self._by_shape: dict[object, tuple[BaseCreative, Mask]] = {}  # Of those with no size.
        self._by_format_key: dict[str, Mask] = {}
        for at, contract in enumerate(contracts):
            for creative in contract.creatives:
                if creative.size:
                    self._by_size[creative.size] |= 1 << at
                else:
                    shape = creative.shape
                    _, others = self._by_shape.get(shape, (creative, 0))
                    self._by_shape[shape] = creative, others | 1 << at

    def checks(self, view: BasePageView, slot: BaseSlot, now: float | None) -> list[Check]:
        """Every check for one slot. With no time, flights and dayparts are not checked."""
        hits = (index.hits(view.targeting) | index.hits(slot.targeting) for index in self.indexes)
        return [*self._checks(now, *hits), self._format_check(slot)]

    def checks_of_time(self, now: float) -> list[Check]:
        """The checks that depend on no page: status, flight and dayparts."""
        return self._status + self._timing_checks(now)

    def matching(self, targeting: Labels, now: float | None) -> Mask:
        """The contracts that pass every check of a page, whatever its slots take."""
        wanted = self._targeting.hits(targeting)
        unwanted = self._exclusions.hits(targeting)
        return self._passing(self._checks(now, wanted, unwanted))

    def _format_check(self, slot: BaseSlot) -> Check:
        keys = slot.formats
        fitting = 0 if keys else self.everyone
        for key in keys:
            fitting |= self._by_size.get(key) or self._fitting(key)
        return "no_creative_of_this_size", fitting

    def by_slot(self, view: BasePageView, now: float | None) -> list[Mask]:
        """For each slot, the contracts that pass every check."""
        wanted = self._targeting.hits(view.targeting)
        unwanted = self._exclusions.hits(view.targeting)
        of_page = self._passing(self._checks(now, wanted, unwanted))

        masks = []
        for slot in view.slots:
            mask = of_page
            if slot.targeting and any(index.reads(slot.targeting) for index in self.indexes):
                slot_wanted = wanted | self._targeting.hits(slot.targeting)
                slot_unwanted = unwanted | self._exclusions.hits(slot.targeting)
                mask = self._passing(self._checks(now, slot_wanted, slot_unwanted))
            masks.append(mask & self._format_check(slot)[1])
        return masks

    def anywhere(self, view: BasePageView, now: float | None) -> Mask:
        """The contracts that could have some slot of the page."""
        return reduce(or_, self.by_slot(view, now))

    def _fitting(self, key: str) -> Mask:
        """The contracts with a creative that has no size and fits this format key."""
        if not self._by_shape or key[0].isdigit():
            return 0
        if key not in self._by_format_key:
            if len(self._by_format_key) == _CACHED_FORMAT_KEYS:
                self._by_format_key.clear()
            masks = (mask for creative, mask in self._by_shape.values() if creative.fits(key))
            self._by_format_key[key] = reduce(or_, masks, 0)
        return self._by_format_key[key]

    def _checks(self, now: float | None, wanted: Hits, unwanted: Hits) -> list[Check]:
        checks = list(self._status) if now is None else self.checks_of_time(now)
        for key, passing in self._targeting.matching_by_key(wanted):
            checks.append((f"targeting:{key}", passing))
        if unwanted:
            checks.append(("excluded", ~self._exclusions.matching_any(unwanted)))
        return checks

    def _passing(self, checks: list[Check]) -> Mask:
        mask = self.everyone
        for _, passing in checks:
            mask &= passing
        return mask

    def _timing_checks(self, now: float) -> list[Check]:
        """The checks of flights and dayparts, cached until one of them can next change."""
        if not self._timing_valid_between[0] <= now < self._timing_valid_between[1]:
            edge = bisect_right(self.flight_edges, now)
            since, until = map(float, self.flight_edges[edge - 1 : edge + 1])

            started = self.starts <= now
            unfinished = now < self.ends
            in_hours = np.ones(len(started), np.bool_)
            for at, hours in self._dayparted:
                if started[at] and unfinished[at]:
                    in_hours[at] = hours.is_open(now)

            if self._dayparted:
                minute = now // 60 * 60
                since = max(since, minute)
                until = min(until, minute + 60)

            self._timing = [
                ("not_started", mask_of_flags(started)),
                ("ended", mask_of_flags(unfinished)),
                ("outside_daypart", mask_of_flags(in_hours)),
            ]
            self._timing_valid_between = since, until
        return self._timing


def failed(checks: Iterable[Check], position: int) -> list[str]:
    """The reasons of the checks that one contract fails, in their order."""
    return [reason for reason, passing in checks if not passing >> position & 1]
