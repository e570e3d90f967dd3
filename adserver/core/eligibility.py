"""The one checklist of who may have a slot. Deciding ANDs it, and `explain` reads it aloud."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_
from types import MappingProxyType
from typing import TypeAlias

import numpy as np
from msgspec.structs import astuple

from adserver.core.contract import Contract, Creative
from adserver.core.fields import Labels
from adserver.core.page import PageView, Slot
from adserver.core.targeting import Hits, Mask, TargetingIndex, mask_from, mask_of

# The contracts that pass a check, with the reason given to those that do not.
Check: TypeAlias = tuple[str, Mask]

# By the name of a cap, the contracts that it keeps off one page.
Barred: TypeAlias = Mapping[str, Mask]
NOBODY: Barred = MappingProxyType({})

_REMEMBERED_KEYS = 256


class Eligibility:
    def __init__(self, contracts: Sequence[Contract], timezone: str, *, ignore_case: bool) -> None:
        self.everyone = (1 << len(contracts)) - 1
        self.starts, self.ends = np.array([c.flight for c in contracts]).reshape(-1, 2).T
        self.flight_edges = sorted({-math.inf, math.inf, *self.starts, *self.ends})
        self._timezone = timezone
        self._status = [
            (status, mask_of(at for at, c in enumerate(contracts) if c.status != status))
            for status in ("paused", "archived")
        ]
        self._dayparted = [(at, c) for at, c in enumerate(contracts) if c.dayparts]
        self._timing: list[Check] = []
        self._timing_holds = math.inf, -math.inf
        self._targeting = TargetingIndex([c.targeting for c in contracts], ignore_case=ignore_case)
        self._exclusions = TargetingIndex([c.exclude for c in contracts], ignore_case=ignore_case)
        self.indexes = self._targeting, self._exclusions
        self._by_size: defaultdict[str, Mask] = defaultdict(int)
        self._by_shape: dict[object, tuple[Creative, Mask]] = {}  # Of video and native creatives.
        self._by_key: dict[str, Mask] = {}
        for at, contract in enumerate(contracts):
            for creative in contract.creatives:
                if creative.size:
                    self._by_size[creative.size] |= 1 << at
                else:
                    _, others = self._by_shape.get(shape := _shape(creative), (creative, 0))
                    self._by_shape[shape] = creative, others | 1 << at
        self.with_video = reduce(or_, (m for c, m in self._by_shape.values() if c.video), 0)

    def page_checks(self, targeting: Labels, now: float | None, of_slot: Labels) -> list[Check]:
        """With no time, every flight is on."""
        return self._checks(now, *(i.hits(targeting) | i.hits(of_slot) for i in self.indexes))

    def slot_check(self, slot: Slot) -> Check:
        keys = slot.formats
        fitting = 0 if keys else self.everyone
        for key in keys:
            fitting |= self._by_size.get(key) or self._fitting(key)
        return "no_creative_of_this_size", fitting

    def matching(self, targeting: Labels, now: float | None) -> Mask:
        """The contracts that pass every check of the page."""
        return self._passing(self.page_checks(targeting, now, {}))

    def by_slot(self, view: PageView, now: float | None) -> list[Mask]:
        """For each slot, the contracts that pass every check."""
        wanted, unwanted = (
            self._targeting.hits(view.targeting),
            self._exclusions.hits(view.targeting),
        )
        of_page, masks = self._passing(self._checks(now, wanted, unwanted)), []
        for slot in view.slots:
            mask = of_page
            if slot.targeting and any(index.reads(slot.targeting) for index in self.indexes):
                own = [index.hits(slot.targeting) for index in self.indexes]
                mask = self._passing(self._checks(now, wanted | own[0], unwanted | own[1]))
            masks.append(mask & self.slot_check(slot)[1])
        return masks

    def anywhere(self, view: PageView, now: float | None) -> Mask:
        """The contracts that could have some slot of the page."""
        return reduce(or_, self.by_slot(view, now))

    def _fitting(self, key: str) -> Mask:
        if not self._by_shape or key[0].isdigit():
            return 0
        if key not in self._by_key:
            if len(self._by_key) == _REMEMBERED_KEYS:
                self._by_key.clear()
            masks = (mask for creative, mask in self._by_shape.values() if creative.fits(key))
            self._by_key[key] = reduce(or_, masks, 0)
        return self._by_key[key]

    def _checks(self, now: float | None, wanted: Hits, unwanted: Hits) -> list[Check]:
        checks = self._status + ([] if now is None else self._timing_checks(now))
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
        if not self._timing_holds[0] <= now < self._timing_holds[1]:
            edge = bisect_right(self.flight_edges, now)
            since, until = map(float, self.flight_edges[edge - 1 : edge + 1])
            started, unfinished = self.starts <= now, now < self.ends
            in_hours = started & unfinished
            for at, contract in self._dayparted:
                in_hours[at] = in_hours[at] and contract.in_daypart(now, self._timezone)
            if self._dayparted:
                minute = now // 60 * 60
                since, until = max(since, minute), min(until, minute + 60)
            self._timing = [
                ("not_started", mask_from(started)),
                ("ended", mask_from(unfinished)),
                ("outside_daypart", mask_from(in_hours)),
            ]
            self._timing_holds = since, until
        return self._timing


def _shape(creative: Creative) -> object:
    """Creatives of one shape fit the same slots, so a new key is tried on few of them."""
    if video := creative.video:
        types = frozenset(file.type for file in video.files)
        return int(video.duration + 0.5), video.skip_after is None, types
    assert creative.native
    return tuple(map(bool, astuple(creative.native)))
