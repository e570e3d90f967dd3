"""Contracts' limits on a running node: the store's meters, and the claims that are pending."""

from collections import Counter
from collections.abc import Sequence

from adserver.campaigns.inventory import PageView
from adserver.campaigns.limits.base import Holding, LimitedPage
from adserver.campaigns.limits.combined import LimitClaim, Limits, Viewers
from adserver.config.schema import Config
from adserver.core.books import Books
from adserver.core.eligibility import NOBODY, Barred
from adserver.core.quote import Quote
from adserver.ledger.ledger import Ledger
from adserver.ledger.pending_entry import PendingEntry


class LimitChecks:
    """The limits of whichever contracts are in force, over this node's store."""

    def __init__(self, ledger: Ledger, config: Config) -> None:
        self._ledger = ledger
        self._holding = Holding(
            config.server.impression_ttl_seconds, only_played=config.count_on != "render"
        )
        self._viewers = Viewers(ledger.store.secret)
        self._limits = Limits(ledger.engine.books.catalog, self._holding)

    @property
    def limits(self) -> Limits:
        """The limits of the present catalog, which are rebuilt when that changes."""
        catalog = self._ledger.engine.books.catalog
        if self._limits.catalog is not catalog:
            self._limits = Limits(catalog, self._holding)
        return self._limits

    def page(self, view: PageView, user: str | None, now: float) -> LimitedPage:
        """A page view as limits see it, for a `user` whose key may be used."""
        return LimitedPage(view, now, self._viewers.family_of(user))

    async def reached(self, page: LimitedPage) -> Barred:
        """By the name of each limit, the contracts that it keeps off this page."""
        limits = self.limits
        if not limits.watched:
            return NOBODY
        eligible = limits.catalog.eligibility.anywhere(page.view, page.now)
        return await limits.reached(eligible, page, self._ledger.store, self._ledger.stored_totals)


class PendingClaims:
    """Claims on meters that this node has made, and that the store may yet refuse.

    A sale that will be refused must not cost another visitor the contract's last impression.
    """

    def __init__(self) -> None:
        self._by_meter: Counter[str] = Counter()
        self._by_contract: Counter[str] = Counter()

    def add(self, pending: PendingEntry, claims: Sequence[LimitClaim]) -> None:
        """Follow a page's claims until its commit ends. The books foresee those on a total."""
        metered = [each for each in claims if not each.claim.total]
        if not metered:
            return

        def count(step: int) -> None:
            for each in metered:
                _add(self._by_contract, each.contract_id, step)
                _add(self._by_meter, each.claim.key, step)

        count(1)
        pending.then(lambda _: count(-1))

    def could_change(
        self, books: Books, quote: Quote, page: LimitedPage, claims: Sequence[LimitClaim]
    ) -> bool:
        """Whether their outcome could change this page's winners, so that it should wait.

        It could if they fill one of its viewer's meters, or a contract that is eligible for it.
        """
        if not self._by_contract:
            return False

        for each in claims:
            waiting = self._by_meter.get(each.claim.key, 0)
            if waiting and page.viewer and each.claim.family == page.viewer:
                seen_at_most = page.counts.get(each.contract_id, page.counts_from - 1)
                if waiting + seen_at_most >= (each.claim.limit or 0):
                    return True

        catalog = books.catalog
        positions = map(catalog.position.__getitem__, self._by_contract)
        full = [at for at in positions if books.delivered.item(at) >= books.limits.item(at)]
        full = [at for at in full if not any(mask >> at & 1 for mask in quote.barred.values())]
        matching = catalog.eligibility.anywhere(quote.view, quote.now) if full else 0
        return any(matching >> at & 1 for at in full)


def _add(counter: Counter[str], key: str, step: int) -> None:
    counter[key] += step
    if not counter[key]:
        del counter[key]
