"""Sales under a frequency cap that this node has entered, and the store may yet refuse."""

from collections import Counter
from collections.abc import Callable, Sequence

from adserver.core.books import Books
from adserver.core.quote import Quote
from adserver.ledger.posting import Posting
from adserver.store.meters import Claim


class Unconfirmed:
    """Such a sale must not cost another visitor the contract's last place."""

    def __init__(self) -> None:
        self._by_window: Counter[str] = Counter()
        self._by_contract: Counter[str] = Counter()

    def add(self, posting: Posting, claims: Sequence[tuple[str, Claim]]) -> None:
        if not (windows := [(name, claim.key) for name, claim in claims if not claim.total]):
            return

        def count(step: int) -> None:
            for name, key in windows:
                for counter, entry in ((self._by_contract, name), (self._by_window, key)):
                    counter[entry] += step
                    if not counter[entry]:
                        del counter[entry]

        count(1)
        posting.then(lambda _: count(-1))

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
