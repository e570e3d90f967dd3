"""Counters of what books nothing, such as refused requests."""

from collections import Counter

from adserver.ledger.ledger import Ledger

_PREFIX = "tally/"


class Counters:
    """Named counters that are added to in memory, and reach the store now and then.

    They are kept in the store so that every node gives the same readings, and they never fall.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._unsent: Counter[str] = Counter()
        self._in_flight: Counter[str] = Counter()

    def add(self, name: str, amount: int = 1) -> None:
        """Add to a counter in memory. The next `flush` stores it."""
        self._unsent[name] += amount

    def read(self, name: str) -> int:
        """A counter's value. Where nodes share the store, only what is stored counts."""
        stored = self._ledger.stored_totals[_PREFIX + name]
        if self._ledger.store.shared:  # The next reading may come from another node.
            return stored
        return stored + self._in_flight[name] + self._unsent[name]

    def flush(self) -> None:
        """Put the new counts in the next commit. If it fails, they wait for a later one."""
        if not self._unsent or self._ledger.failure:
            return

        pending = self._ledger.new_entry()
        counts = self._unsent
        self._unsent = Counter()
        self._in_flight += counts
        for name, amount in counts.items():
            self._ledger.engine.books.count(_PREFIX + name, amount, pending.entry.changes)

        def settle(stored: bool) -> None:
            self._in_flight -= counts
            if not stored:
                self._unsent += counts

        pending.then(settle)
