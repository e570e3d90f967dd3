"""Why a contract is not serving, in words. The console and replay both ask here.

The reasons are those of the checklist in `core.eligibility`, which is also what decides. Each is a
clause, such as "it is paused", for the caller to put in a sentence.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import reduce
from operator import and_
from zoneinfo import ZoneInfo

import numpy as np

from adserver.campaigns.contract import contracts_in
from adserver.campaigns.label_census import LabelCensus
from adserver.campaigns.limits.combined import Limits
from adserver.core.books import Books
from adserver.core.calendar import zone_named
from adserver.core.catalog import Catalog
from adserver.core.contract import BaseContract
from adserver.core.eligibility import Check, failed
from adserver.core.fields import labels
from adserver.core.page import BasePageView
from adserver.core.targeting import Mask, flags_of, mask_of
from adserver.inputs.typos import listed

_NO_USER_KEY = "no_user_key"
_PASSED_EVERY_CHECK = "a sponsor or a rival always had its slots"


def why_held_back(books: Books, contract: BaseContract, now: float) -> Iterator[str]:
    """The reasons that keep a contract from every page at this time, whatever the traffic."""
    catalog = books.catalog
    at = catalog.position[contract.id]
    stopped = failed(catalog.eligibility.checks_of_time(now), at)
    for reason in stopped:
        yield _about_time(catalog, contract, reason, now)
    if not contract.creatives:
        yield "it has no creative"

    if contract.share_of_voice:
        return
    delivered = books.accounts[contract.id].delivered
    if delivered >= contract.impressions:
        reached = f"it has reached its goal of {contract.impressions:,} impressions"
        if contract.value_rules and not contract.hard_cap:
            reached += ", and takes only those that pay more than one it has"
        yield reached
    elif books.is_ahead(at) and {"not_started", "ended"}.isdisjoint(stopped):
        due = round(catalog.schedule.due_of(at, now))
        yield (
            f"it is ahead of its schedule, with {delivered:,} impressions where {due:,} are due, "
            "and goes on as more fall due"
        )

    if not (contract.base_cpm or contract.shortfall_cpm or contract.value_rules):
        yield "its price is 0, so no slot is worth giving to it"


class NearestMisses:
    """A search of some traffic for the slot at which each contract fails the fewest checks."""

    def __init__(self, catalog: Catalog, positions: Sequence[int], census: LabelCensus) -> None:
        self._catalog = catalog
        self._census = census
        self._positions = np.array(positions, np.intp)
        self._mask = mask_of(positions)
        self._needing_viewer = Limits(catalog).needing_viewer
        self._formats: Counter[str] = Counter()
        self._tried: set[tuple[Check, ...]] = set()
        self._fewest = np.full(len(positions), np.inf)
        self._nearest: dict[int, tuple[tuple[Check, ...], float | None]] = {}

    def add(
        self, view: BasePageView, now: float | None, *, has_user_key: bool = True
    ) -> list[Mask]:
        """Try a page's slots. Returns, for each, those of the contracts that pass every check."""
        catalog = self._catalog
        matching = []
        for slot in view.slots:
            self._formats.update(slot.formats)
            checks = [*catalog.eligibility.checks(view, slot, now), catalog.values_check(slot)]
            if not has_user_key:
                checks.append((_NO_USER_KEY, ~self._needing_viewer))

            # Only the checks that one of our contracts fails tell slots apart.
            failing = tuple(
                (reason, passing & self._mask)
                for reason, passing in checks
                if self._mask & ~passing
            )
            if failing not in self._tried:
                self._tried.add(failing)
                self._keep_where_nearer(failing, now)
            matching.append(reduce(and_, (passing for _, passing in failing), self._mask))
        return matching

    def reasons(self, at: int, *, tell_of_traffic: bool = True) -> list[str]:
        """Why the contract at this position missed its nearest slot.

        Without `tell_of_traffic`, they do not say what pages send instead.
        """
        checks, now = self._nearest[at]
        contract = self._catalog.contracts[at]
        found = [
            self._in_words(contract, each, now, tell_of_traffic) for each in failed(checks, at)
        ]
        return found or [_PASSED_EVERY_CHECK]

    def _keep_where_nearer(self, checks: tuple[Check, ...], now: float | None) -> None:
        failures = np.zeros(len(self._positions))
        for _, passing in checks:
            failures += ~flags_of(passing, len(self._catalog.contracts))[self._positions]
        for at in self._positions[failures < self._fewest].tolist():
            self._nearest[at] = checks, now
        self._fewest = np.minimum(self._fewest, failures)

    def _in_words(
        self, contract: BaseContract, reason: str, now: float | None, tell_of_traffic: bool
    ) -> str:
        kind, _, key = reason.partition(":")
        source = self._census.source

        if kind == "targeting":
            if key not in contract.targeting:  # The checklist may ignore case.
                key = next(each for each in contract.targeting if each.casefold() == key.casefold())
            wanted = labels(contract.targeting[key])
            if tell_of_traffic:
                return self._census.nearest(key, wanted)
            return f"it wants {key} = {listed(wanted)}, which {source} lacks with its other terms"

        if kind == "excluded":
            return f"it excludes the page by {listed(list(contract.exclude))}"

        if kind == "no_creative_of_this_size":
            creatives = contracts_in(self._catalog)[self._catalog.position[contract.id]].creatives
            ours = list(dict.fromkeys(creative.size_or_format for creative in creatives))
            has = f"its creatives are {listed(ours)}" if ours else "it has no creative"
            theirs = [format_key for format_key, _ in self._formats.most_common()]
            return f"{has}, and the slots take {listed(theirs) if tell_of_traffic else 'others'}"

        if kind == "not_in_values":
            return "the slot's values do not name it"
        if kind == _NO_USER_KEY:
            return "it has a limit for each person, and the page sends no user key that may be used"
        assert now is not None
        return _about_time(self._catalog, contract, kind, now)


def _about_time(catalog: Catalog, contract: BaseContract, reason: str, now: float) -> str:
    zone = zone_named(contract.timezone or catalog.timezone)
    start, end = contract.flight
    if reason == "not_started":
        return f"its flight has not begun: it starts on {_when(start, zone)}"
    if reason == "ended":
        return f"its flight is over: it ended on {_when(end, zone)}"
    if reason == "outside_daypart":
        local = datetime.fromtimestamp(now, zone)
        return f"the time is outside its dayparts: in {zone.key} it is {local:%A, %H:%M}"
    return f"it is {reason}"


def _when(time: float, zone: ZoneInfo) -> str:
    try:
        return f"{datetime.fromtimestamp(time, zone):%d %b %Y at %H:%M %Z}".lstrip("0")
    except (OverflowError, ValueError):
        return "a day beyond the calendar"
