"""Counts of what books nothing, such as refusals. They reach the store now and then."""

from collections import Counter

from adserver.ledger.ledger import Ledger

_PREFIX = "tally/"


class Counters:
    """Kept in the store so that every node gives the same counters, and they never fall."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._fresh: Counter[str] = Counter()
        self._posted: Counter[str] = Counter()

    def add(self, name: str, amount: int = 1) -> None:
        self._fresh[name] += amount

    def read(self, name: str) -> int:
        stored = self._ledger.stored_totals[_PREFIX + name]
        if self._ledger.store.shared:  # The next reading may come from another node.
            return stored
        return stored + self._posted[name] + self._fresh[name]

    def post(self) -> None:
        if not self._fresh or self._ledger.failure:
            return
        pending = self._ledger.post()
        counts = self._fresh
        self._fresh = Counter()
        self._posted += counts
        for name, amount in counts.items():
            self._ledger.engine.books.count(_PREFIX + name, amount, pending.entry.changes)

        def settle(stored: bool) -> None:
            self._posted -= counts
            if not stored:
                self._fresh += counts

        pending.then(settle)
