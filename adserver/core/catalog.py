"""The catalog: a fixed set of contracts, indexed to find the eligible ones and their values."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from msgspec import Struct

from adserver.core.contract import BaseContract
from adserver.core.eligibility import Check, Eligibility
from adserver.core.fields import Floats, Positions
from adserver.core.money import MICROS_PER_CPM, to_micros
from adserver.core.page import BasePageView, BaseSlot
from adserver.core.schedule import Amendment, Schedule
from adserver.core.targeting import Hits, Mask, TargetingIndex, flags_of, mask_of, mask_of_flags

_CACHED_MASKS = 256


class Candidates(Struct, gc=False):
    """A slot's eligible contracts: catalog positions, and w plus any shortfall cost in micros."""

    positions: Positions
    values: Floats


NO_CANDIDATES = Candidates(np.empty(0, np.intp), np.empty(0))


class Catalog:
    """One version of all contracts' terms, indexed for deciding. An edit makes a new catalog.

    A contract's *position* is its index in `contracts`, in every array, and among the bits of a
    `Mask`.
    """

    def __init__(
        self,
        contracts: Sequence[BaseContract],
        timezone: str = "UTC",
        amendments: Mapping[str, Amendment] | None = None,
        *,
        ignore_case: bool = False,
    ) -> None:
        contracts = tuple(contracts)
        self.contracts = contracts
        self.timezone = timezone
        self.position = {contract.id: at for at, contract in enumerate(contracts)}
        self.eligibility = Eligibility(contracts, timezone, ignore_case=ignore_case)
        self.ignore_case = ignore_case
        self.schedule = Schedule(contracts, timezone, amendments or {})
        self.starts = self.eligibility.starts
        self.ends = self.eligibility.ends

        self.sponsorships = mask_of(at for at, c in enumerate(contracts) if c.share_of_voice)
        self.capacities = np.array([c.impressions for c in contracts], np.float64)
        self.shortfalls = np.array([to_micros(c.shortfall_cpm) for c in contracts], np.float64)
        self._has_shortfalls = bool(self.shortfalls.any())
        self._values = self.shortfalls + [to_micros(c.base_cpm) for c in contracts]

        live = [(at, c) for at, c in enumerate(contracts) if c.status != "archived"]
        rules = [(at, c, rule) for at, c in live for rule in c.value_rules]
        self._rules = TargetingIndex(
            [rule.targeting for _, _, rule in rules], ignore_case=ignore_case
        )
        self._rule_owners = np.array([at for at, _, _ in rules], np.intp)
        self._rule_values = self.shortfalls[self._rule_owners] + [
            to_micros(rule.apply(contract.base_cpm)) for _, contract, rule in rules
        ]

        self._rivalry = _rivalries(contracts, range(len(contracts)), ignore_case)
        self._has_categories = any(contract.category for contract in contracts)
        self._rivalry_in_flight = -1, self._rivalry  # With the flight edge that it holds up to.
        self._by_mask: dict[Mask, Candidates] = {}

    def case_mismatches(self) -> list[tuple[str, str]]:
        """Pairs of a label that a page gave and one that a contract wants, differing in case."""
        indexes = *self.eligibility.indexes, self._rules
        return sorted({miss for index in indexes for miss in index.near_misses})

    def values_check(self, slot: BaseSlot) -> Check:
        """The check that a slot which comes with `values` names the contract."""
        if slot.values is None:
            return "not_in_values", self.eligibility.everyone
        named = (self.position[name] for name in slot.values if name in self.position)
        return "not_in_values", mask_of(named)

    def rivals_of(self, contract_ids: Iterable[str], now: float | None) -> Mask:
        """These contracts, and those that may not share a page with them."""
        rivalry = self.rivalry(now)
        groups = [rivalry[self.position[name]] for name in contract_ids if name in self.position]
        return mask_of_flags(np.isin(rivalry, groups)) if groups else 0

    def rivalry(self, now: float | None) -> Positions:
        """Each contract's rival group, as a number. A page shows only one contract of a group.

        An advertiser or a category in common links contracts into a group.
        """
        if now is None or not self._has_categories:
            return self._rivalry
        edge = bisect_right(self.eligibility.flight_edges, now)
        if edge != self._rivalry_in_flight[0]:
            in_flight = np.flatnonzero((self.starts <= now) & (now < self.ends)).tolist()
            self._rivalry_in_flight = edge, _rivalries(self.contracts, in_flight, self.ignore_case)
        return self._rivalry_in_flight[1]

    def candidates(
        self, view: BasePageView, now: float | None, barred: Mask = 0
    ) -> list[Candidates]:
        """The eligible contracts and their values for each slot, sponsorships apart.

        Slots with the same candidates share one object.
        """
        barred |= self.sponsorships
        has_rules = len(self._rule_owners) > 0
        hits = self._rules.hits(view.targeting) if has_rules else {}
        ruled = self._values_by_rules(hits) if has_rules else None

        found = []
        seen: dict[Mask, Candidates] = {}
        for slot, eligible in zip(view.slots, self.eligibility.by_slot(view, now), strict=True):
            if barred:
                eligible &= ~barred
            if slot.values is not None:
                found.append(self._with_given_values(slot.values, eligible))
            elif has_rules and self._rules.reads(slot.targeting):
                values = self._values_by_rules(hits | self._rules.hits(slot.targeting))
                found.append(self._with_values(eligible, values))
            else:
                if eligible not in seen:
                    seen[eligible] = self._with_values(eligible, ruled)
                found.append(seen[eligible])
        return found

    def _with_values(self, eligible: Mask, values: Floats | None) -> Candidates:
        listed = self._with_base_values(eligible)
        return listed if values is None else Candidates(listed.positions, values[listed.positions])

    def _with_base_values(self, eligible: Mask) -> Candidates:
        # A catalog never changes, so what a mask unpacks to cannot go stale.
        listed = self._by_mask.get(eligible)
        if listed is None:
            if len(self._by_mask) == _CACHED_MASKS:
                self._by_mask.clear()
            positions = flags_of(eligible, len(self.contracts)).nonzero()[0]
            listed = Candidates(positions, self._values[positions])
            self._by_mask[eligible] = listed
        return listed

    def _with_given_values(self, cpms: dict[str, float], eligible: Mask) -> Candidates:
        positions = np.fromiter(map(self.position.__getitem__, cpms), np.intp, len(cpms))
        values = np.rint(np.fromiter(cpms.values(), np.float64, len(cpms)) * MICROS_PER_CPM)
        if self._has_shortfalls:
            values += self.shortfalls[positions]
        if eligible == self.eligibility.everyone:
            return Candidates(positions, values)
        keep = flags_of(eligible, len(self.contracts))[positions]
        return Candidates(positions[keep], values[keep])

    def _values_by_rules(self, hits: Hits) -> Floats | None:
        """Every contract's value under its first matching rule, or None if no rule matches."""
        matched = self._rules.matching_all(hits)
        if not matched:
            return None

        rules = flags_of(matched, len(self._rule_owners)).nonzero()[0]
        owners = self._rule_owners[rules]
        first = np.ones(len(rules), np.bool_)
        first[1:] = owners[1:] != owners[:-1]
        values = self._values.copy()
        values[owners[first]] = self._rule_values[rules[first]]
        return values


def _rivalries(
    contracts: Sequence[BaseContract], linking: Sequence[int], ignore_case: bool
) -> Positions:
    """Number the groups that may appear once on a page: linked by advertiser or by category."""
    leaders = list(range(len(contracts)))

    def leader(at: int) -> int:
        while leaders[at] != at:
            leaders[at] = leaders[leaders[at]]
            at = leaders[at]
        return at

    first_with: dict[tuple[str, str], int] = {}
    for at in linking:
        contract = contracts[at]
        if contract.status == "active":
            links = [("advertiser", contract.advertiser_name)]
            if contract.category:
                links.append(("category", contract.category))
            for kind, name in links:
                link = kind, name.casefold() if ignore_case else name
                first = first_with.setdefault(link, at)
                leaders[leader(at)] = leader(first)
    return np.array([leader(at) for at in range(len(contracts))], np.intp)
