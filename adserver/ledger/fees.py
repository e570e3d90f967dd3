"""Book sponsorships' fees as their flights pass."""

import math
from collections.abc import Iterator
from datetime import datetime, time, timedelta

from adserver.campaigns.records import ContractRecord
from adserver.core.changes import FEE, FEE_BOOKINGS, FEES, FEES_THROUGH
from adserver.core.money import Micros
from adserver.core.sponsorships import fee_earned
from adserver.core.targeting import positions_of
from adserver.ledger.ledger import Ledger
from adserver.ledger.sums import Sums

_MOST_DAYS = 366  # After a longer outage, the rest goes to the earliest of them.


def book_fees(ledger: Ledger, sums: Sums) -> None:
    """Each day gets what was earned on it, also where no node ran. A changed fee goes to today.

    What a clock that ran ahead has booked is taken back from the days that it went to.
    """
    books, now = ledger.engine.books, ledger.clock()
    through, changes = books.totals[FEES_THROUGH], None
    for at in positions_of(books.catalog.sponsorships):
        name = books.catalog.contracts[at].id
        record, booked = ledger.contracts.records[name], books.totals.get(FEE + name, 0)
        if not (owed := _earned(record, now) - booked):
            continue
        changes = changes or ledger.post_once(FEE_BOOKINGS).entry.changes
        books.count(FEE + name, owed, changes)
        books.count(FEES, owed, changes)
        since: float = through if booked else -math.inf
        if record.past_terms:  # The days before an edit may have been invoiced.
            since = max(since, min(record.past_terms[-1].until, now))
        sign = 1 if since <= now else -1
        for when, amount in _by_day(record, sums, min(since, now), max(since, now)):
            sums.adjust(changes, when, name, sign * amount)
            owed -= sign * amount
        if owed:
            sums.adjust(changes, now, name, owed)
    if changes:
        books.count(FEES_THROUGH, int(now) - through, changes)


def _earned(record: ContractRecord, by: float) -> Micros:
    return fee_earned(record.contract, by, record.created, record.pauses)


def _by_day(
    record: ContractRecord, sums: Sums, since: float, until: float
) -> Iterator[tuple[float, Micros]]:
    """What was earned between two times, with a time on each day that has a part of it."""
    start, end = record.contract.flight
    until, before = min(until, end), _earned(record, since)
    day = sums.day_of(min(until, max(since, start, until - _MOST_DAYS * 86_400)))
    while since < until:
        day += timedelta(days=1)
        midnight = datetime.combine(day, time(), sums.zone).timestamp()
        since = min(midnight, until)
        if amount := _earned(record, since) - before:
            yield min(since, midnight - 1), amount
        before += amount
