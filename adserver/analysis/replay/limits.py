"""Keep contracts' limits in a replay, on meters in memory."""

from collections.abc import Coroutine, Mapping, Sequence
from typing import Any, TypeVar

from adserver.analysis.traces.visit import Visit
from adserver.campaigns.contract import LIMITS
from adserver.campaigns.limits.base import LimitedPage
from adserver.campaigns.limits.combined import Limits, Viewers
from adserver.core.catalog import Catalog
from adserver.core.claims import Claim
from adserver.core.eligibility import Barred
from adserver.core.quote import Award
from adserver.visitors.privacy import usable_user

T = TypeVar("T")


class ReplayLimits:
    """The limits that the allocation does not keep by itself, for one policy's replay."""

    def __init__(self, catalog: Catalog) -> None:
        outside_core = [limit for limit in LIMITS if not limit.is_in_core]
        self._limits = Limits(catalog, kinds=outside_core)
        self._viewers = Viewers(secret=b"")
        self._meters = MemoryMeters()
        self.in_use = bool(self._limits.in_use)

    def page(self, visit: Visit) -> LimitedPage:
        """A visit as limits see it: its page view, its time and its viewer."""
        user = usable_user(visit.view.user, visit.view.privacy)
        return LimitedPage(visit.view, visit.time or 0, self._viewers.family_of(user))

    def reached(self, page: LimitedPage, totals: Mapping[str, int]) -> Barred:
        """By the name of each limit, the contracts that it keeps off this page."""
        limits = self._limits
        return _result_of(limits.reached(limits.watched, page, self._meters, totals))

    def count(self, awards: Sequence[Award], page: LimitedPage) -> None:
        """Add a page's winners to their meters. Nothing overlaps here, so no claim is refused."""
        for each in self._limits.claims(awards, page):
            self._meters.add(each.claim, page.now)


class MemoryMeters:
    """Meters that are kept in memory, and read as a store's are.

    A meter's family is its name up to and including the last slash.
    """

    def __init__(self) -> None:
        # By family, then by the rest of the name: a count, and when it expires.
        self._families: dict[str, dict[str, tuple[int, int]]] = {}
        self._sweep_at = 1024

    async def meters(self, names: Sequence[str], now: float) -> list[int]:
        """The count of each meter, or the sum of each family."""
        counts = []
        for family, member in map(_split, names):
            live = self._live(family, now)
            counts.append(live.get(member, 0) if member else sum(live.values()))
        return counts

    async def members(self, family: str, now: float, at_least: int = 1) -> dict[str, int]:
        """The family's live meters that have reached `at_least`, by the rest of their names."""
        return self._live(family, now, at_least)

    def add(self, claim: Claim, now: float) -> None:
        """Add a claim's amount to its meter, whatever its limit."""
        family, member = _split(claim.key)
        members = self._families.setdefault(family, {})
        count, expires = members.get(member, (0, 0))
        if expires > now:
            members[member] = count + claim.amount, expires
        else:
            members[member] = claim.amount, claim.expires

        if len(self._families) > self._sweep_at:
            self._families = {
                name: meters for name, meters in self._families.items() if self._live(name, now)
            }
            self._sweep_at = max(1024, 2 * len(self._families))

    def _live(self, family: str, now: float, at_least: int = 1) -> dict[str, int]:
        found = self._families.get(family, {}).items()
        return {name: n for name, (n, expires) in found if expires > now and n >= at_least}


def _split(name: str) -> tuple[str, str]:
    family, slash, member = name.rpartition("/")
    return family + slash, member


def _result_of(reading: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine that never waits, as none does that reads only memory."""
    try:
        reading.send(None)
    except StopIteration as end:
        result: T = end.value
        return result
    raise RuntimeError("a limit waited for something other than its meters")
