"""What has to be booked when terms change, or when two nodes both fill a last place."""

import os

from adserver.core import proof
from adserver.core.changes import ADJUSTMENTS, CREDITED, PROOF_RESTARTS
from adserver.core.money import to_currency
from adserver.ledger import events
from adserver.ledger.ledger import Ledger
from adserver.ledger.sums import Sums


def restart_proof(ledger: Ledger) -> None:
    """The proof takes goals and schedules as fixed, so it starts afresh when one changes."""
    books = ledger.engine.books
    if proof.terms_changed(books):
        proof.restart(books, ledger.clock(), ledger.post_once(PROOF_RESTARTS).entry.changes)


def square_days(ledger: Ledger, sums: Sums) -> None:
    """Book today the difference between each contract's revenue and the sum of its days."""
    books, now = ledger.engine.books, ledger.clock()
    gaps = {
        name: gap
        for name in books.catalog.position
        if (gap := books.accounts[name].revenue - books.totals.get(CREDITED + name, 0))
    }
    if not gaps:
        return
    entry = ledger.post_once(ADJUSTMENTS).entry
    for name, gap in gaps.items():
        books.count(CREDITED + name, gap, entry.changes)
        sums.adjust(entry.changes, now, name, gap)
        event = events.AdjustmentEvent(os.urandom(12).hex(), now, name, to_currency(gap))
        entry.events.append(events.encode(event))
