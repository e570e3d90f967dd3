"""Sales under a frequency cap that this node has entered, and the store may yet refuse."""

from collections import Counter
from collections.abc import Callable, Sequence

from adserver.core.books import Books
from adserver.core.claims import Claim
from adserver.core.eligibility import Barred
from adserver.core.page import PageView
from adserver.core.quote import Quote
from adserver.core.targeting import mask_of
from adserver.ledger.caps import FREQUENCY_CAP, HARD_CAP, Caps, seen_enough
from adserver.ledger.ledger import Ledger
from adserver.ledger.pending_entry import PendingEntry


class CapReadings:
    """They only keep floors true. A winner's own claim is what keeps a cap."""

    __slots__ = ("_near_cap", "_windows", "viewer")

    def __init__(self, viewer: str | None) -> None:
        self.viewer = viewer
        self._windows: dict[str, int] | None = None  # By contract: those at `_near_cap` or over.
        self._near_cap = 1

    async def take(self, ledger: Ledger, caps: Caps, view: PageView, now: float) -> Barred:
        catalog, barred = ledger.engine.books.catalog, {}
        has_windows, holds = caps.concern(catalog, view, now)
        if holds:
            # Totals from before the meters are read: a beacon moves a place from one to the other.
            totals = ledger.stored_totals
            room = {at: (c.limit or 0) - totals[c.total or ""] for at, c in holds.items()}
            held = await ledger.store.meters([claim.gauge for claim in holds.values()], now)
            barred[HARD_CAP] = mask_of(
                at for at, n in zip(holds, held, strict=True) if n >= room[at]
            )
        if has_windows:
            if self.viewer:
                self._near_cap = (catalog.lowest_frequency_cap + 1) // 2
                self._windows = await ledger.store.members(self.viewer, now, self._near_cap)
            barred[FREQUENCY_CAP] = seen_enough(catalog, view, self._windows)
        return barred

    def seen_at_most(self, contract_id: str) -> int:
        return (self._windows or {}).get(contract_id, self._near_cap - 1)


class PendingClaims:
    """Such a sale must not cost another visitor the contract's last place."""

    def __init__(self) -> None:
        self._by_window: Counter[str] = Counter()
        self._by_contract: Counter[str] = Counter()

    def add(self, pending: PendingEntry, claims: Sequence[tuple[str, Claim]]) -> None:
        if not (windows := [(name, claim.key) for name, claim in claims if not claim.total]):
            return

        def count(step: int) -> None:
            for name, key in windows:
                for counter, entry in ((self._by_contract, name), (self._by_window, key)):
                    counter[entry] += step
                    if not counter[entry]:
                        del counter[entry]

        count(1)
        pending.then(lambda _: count(-1))

    def matter(
        self,
        books: Books,
        quote: Quote,
        claims: Sequence[tuple[str, Claim]],
        seen_at_most: Callable[[str], int],
    ) -> bool:
        """Whether to learn their fate first: they fill the visitor's window, or a contract."""
        if not self._by_contract:
            return False
        for name, claim in claims:
            waiting = self._by_window.get(claim.key, 0)
            if waiting and waiting + seen_at_most(name) >= (claim.limit or 0):
                return True
        catalog = books.catalog
        positions = map(catalog.position.__getitem__, self._by_contract)
        full = [at for at in positions if books.delivered.item(at) >= books.limits.item(at)]
        full = [at for at in full if not any(mask >> at & 1 for mask in quote.barred.values())]
        matching = catalog.eligibility.anywhere(quote.view, quote.now) if full else 0
        return any(matching >> at & 1 for at in full)
