"""Book sponsorships' fees as their flights pass."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta

from adserver.core.changes import FEE, FEE_BOOKINGS, FEES, FEES_THROUGH
from adserver.core.sponsorships import fee_earned
from adserver.core.targeting import positions_of
from adserver.ledger.ledger import Ledger
from adserver.ledger.sums import Sums

_MOST_DAYS = 366  # After a longer outage, the rest goes to the earliest of them.


def book_fees(ledger: Ledger, sums: Sums) -> None:
    """Each day gets what was earned on it, also where no node ran. A changed fee goes to today."""
    books, now, through = (
        ledger.engine.books,
        ledger.clock(),
        ledger.engine.books.totals[FEES_THROUGH],
    )
    names = (books.catalog.contracts[at].id for at in positions_of(books.catalog.sponsorships))
    changes = None
    for record in map(ledger.contracts.records.__getitem__, names):
        name, terms = record.contract.id, (record.created, record.pauses)
        booked = books.totals.get(FEE + name, 0)
        if not (owed := fee_earned(record.contract, now, *terms) - booked):
            continue
        changes = changes or ledger.post_once(FEE_BOOKINGS).entry.changes
        books.count(FEE + name, owed, changes)
        books.count(FEES, owed, changes)
        since = through if booked else max(record.contract.flight[0], now - _MOST_DAYS * 86_400)
        before = fee_earned(record.contract, since, *terms) if booked else 0
        for midnight in _midnights(sums, max(since, now - _MOST_DAYS * 86_400), now):
            by_then = fee_earned(record.contract, midnight, *terms)
            if by_then != before:
                sums.adjust(changes, midnight - 1, name, by_then - before)
            owed, before = owed - (by_then - before), by_then
        if owed:
            sums.adjust(changes, now, name, owed)
    if changes:
        books.count(FEES_THROUGH, int(now) - through, changes)


def _midnights(sums: Sums, since: float, until: float) -> Iterator[float]:
    day = sums.day_of(min(since, until))
    while True:
        day += timedelta(days=1)
        if (midnight := datetime.combine(day, time(), sums.zone).timestamp()) > until:
            return
        yield midnight
