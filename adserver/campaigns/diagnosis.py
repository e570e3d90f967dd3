"""Find the contracts that a trace never matched, and how near each came."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from adserver.analysis.traces.visit import Visit
from adserver.core.catalog import Candidates, Catalog
from adserver.core.contract import Contract
from adserver.core.eligibility import Check
from adserver.core.fields import labels
from adserver.core.page import Slot
from adserver.core.quote import Quote
from adserver.core.targeting import flags_of, mask_of
from adserver.inputs.typos import Census, listed

_MOST_KEPT = 2000
_REASONS = {
    "not_started": "its flight has not begun",
    "ended": "its flight is over",
    "outside_daypart": "the time is outside its dayparts",
    "no_value": "the slot's values do not name it",
}


class Matches:
    def __init__(self, catalog: Catalog, *, ignore_case: bool) -> None:
        self._catalog = catalog
        self._census = Census(catalog.contracts, ignore_case=ignore_case)
        self._waiting = np.array([c.status == "active" for c in catalog.contracts], np.bool_)
        self._any_waiting = True
        self._kept: list[Visit] = []  # Spread evenly over the trace.
        self._visits, self._stride = 0, 1

    def note(self, visit: Visit, quote: Quote, found: list[Candidates]) -> None:
        self._census.note(visit.view.targeting)
        for slot in visit.view.slots:
            if slot.targeting:
                self._census.note(slot.targeting)
        if not self._any_waiting:
            return
        for each in found:
            self._waiting[each.positions] = False
        for name in quote.sponsored.matched if quote.sponsored else ():
            self._waiting[self._catalog.position[name]] = False
        if self._visits % self._stride == 0:
            self._any_waiting = bool(self._waiting.any())
            self._kept.append(visit)
            if len(self._kept) == _MOST_KEPT:
                del self._kept[1::2]
                self._stride *= 2
        self._visits += 1

    def unmatched(self) -> dict[str, str]:
        """The nearest miss of each active contract that no slot was eligible for."""
        contracts, waiting = self._catalog.contracts, np.flatnonzero(self._waiting)
        slots = [(v, slot) for v in self._kept for slot in v.view.slots] if len(waiting) else []
        fewest, nearest = np.full(len(waiting), np.inf), np.zeros(len(waiting), np.intp)
        everyone = self._catalog.eligibility.everyone
        for number, (visit, slot) in enumerate(slots):
            failing = (everyone & ~passing for _, passing in self._checks(visit, slot))
            failures = sum(flags_of(mask, len(contracts))[waiting].astype(int) for mask in failing)
            nearest[failures < fewest] = number
            fewest = np.minimum(fewest, failures)
        return {
            contracts[at].id: self._miss(at, *slots[number])
            for at, number in zip(waiting.tolist(), nearest.tolist(), strict=True)
            if slots
        }

    def near_misses(self) -> Iterator[str]:
        """Of the contracts that did match: what they miss, or fail to exclude, by a spelling."""
        for contract, waiting in zip(self._catalog.contracts, self._waiting, strict=True):
            if contract.status == "active" and not waiting:
                for miss in dict.fromkeys(self._census.near_misses(contract)):
                    yield f"contract {contract.id!r} has a near miss: {miss}"

    def _checks(self, visit: Visit, slot: Slot) -> list[Check]:
        eligibility = self._catalog.eligibility
        checks = eligibility.page_checks(visit.view.targeting, visit.time, slot.targeting)
        checks = [*checks, eligibility.slot_check(slot)]
        if slot.values is not None:
            checks.append(("no_value", mask_of(self._catalog.position[a] for a in slot.values)))
        return checks

    def _miss(self, at: int, visit: Visit, slot: Slot) -> str:
        contract = self._catalog.contracts[at]
        failed = [name for name, passing in self._checks(visit, slot) if not passing >> at & 1]
        reasons = [self._reason(contract, name) for name in failed]
        if {"not_started", "ended"}.intersection(failed):  # Those fail the dayparts too.
            reasons = [reason for reason in reasons if reason != _REASONS["outside_daypart"]]
        return "; ".join(reasons) or "a sponsor or a rival always had its slots"

    def _reason(self, contract: Contract, check: str) -> str:
        kind, _, key = check.partition(":")
        if kind == "targeting":
            spelled = (k for k in contract.targeting if k.casefold() == key.casefold())
            key = key if key in contract.targeting else next(spelled)
            return self._census.nearest(key, labels(contract.targeting[key]))
        if kind == "excluded":
            return f"it excludes the page by {listed(list(contract.exclude))}"
        if kind == "no_creative_of_this_size":
            ours = list(dict.fromkeys(creative.format for creative in contract.creatives))
            asked = Counter(size for v in self._kept for s in v.view.slots for size in s.formats)
            theirs = [size for size, _ in asked.most_common()]
            has = f"its creatives are {listed(ours)}" if ours else "it has no creative"
            return f"{has}, and the slots take {listed(theirs)}"
        return _REASONS.get(kind, kind.replace("_", " "))
