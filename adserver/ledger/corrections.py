"""Changes to the books that no sale brings: proof restarts, revenue corrections and fees.

Every node tries to make them, and `Ledger.post_once` lets only one succeed.
"""

import math
import os
from collections.abc import Iterator
from datetime import timedelta

from adserver.campaigns.pricing import fee_earned
from adserver.campaigns.records import ContractRecord
from adserver.core import proof
from adserver.core.calendar import end_of_day
from adserver.core.changes import (
    ADJUSTMENTS,
    CREDITED,
    FEE,
    FEE_BOOKINGS,
    FEES,
    FEES_THROUGH,
    PROOF_RESTARTS,
)
from adserver.core.money import Micros, to_currency
from adserver.core.targeting import positions_of
from adserver.ledger import events
from adserver.ledger.ledger import Ledger
from adserver.ledger.rollups import RollupWriter

_MOST_DAYS = 366  # After a longer outage, the rest goes to the earliest of them.


def restart_proof(ledger: Ledger) -> None:
    """Start the proof of the bound afresh if a goal or a schedule has changed.

    The proof takes those as fixed.
    """
    books = ledger.engine.books
    if proof.terms_changed(books):
        proof.restart(books, ledger.clock(), ledger.new_entry_once(PROOF_RESTARTS).entry.changes)


def reconcile_daily_revenue(ledger: Ledger, rollups: RollupWriter) -> None:
    """Book today the difference between each contract's revenue and the sum of its days."""
    books = ledger.engine.books
    now = ledger.clock()
    gaps = {}
    for name in books.catalog.position:
        gap = books.accounts[name].revenue - books.totals.get(CREDITED + name, 0)
        if gap:
            gaps[name] = gap
    if not gaps:
        return

    entry = ledger.new_entry_once(ADJUSTMENTS).entry
    for name, gap in gaps.items():
        books.count(CREDITED + name, gap, entry.changes)
        rollups.adjust(entry.changes, now, name, gap)
        if ledger.contracts.records[name].contract.cpc is not None:
            continue  # Only its estimate has moved.
        rollups.add_to_hour(entry.changes, now, "contract", gap)
        event = events.AdjustmentEvent(os.urandom(12).hex(), now, name, to_currency(gap))
        entry.events.append(events.encode(event))


def book_fees(ledger: Ledger, rollups: RollupWriter) -> None:
    """Book what sponsorships have earned of their fees since the last call.

    Each day gets what was earned on it, also where no node ran. A changed fee goes to today.
    What a clock that ran ahead has booked is taken back from the days that it went to.
    """
    books = ledger.engine.books
    now = ledger.clock()
    through = books.totals[FEES_THROUGH]
    changes = None
    for at in positions_of(books.catalog.sponsorships):
        name = books.catalog.contracts[at].id
        record = ledger.contracts.records[name]
        booked = books.totals.get(FEE + name, 0)
        owed = _earned(record, now) - booked
        if not owed:
            continue

        changes = changes or ledger.new_entry_once(FEE_BOOKINGS).entry.changes
        books.count(FEE + name, owed, changes)
        books.count(FEES, owed, changes)

        since: float = through if booked else -math.inf
        if record.past_terms:  # The days before an edit may have been invoiced.
            since = max(since, min(record.past_terms[-1].until, now))
        sign = 1 if since <= now else -1
        for when, amount in _by_day(record, rollups, min(since, now), max(since, now)):
            rollups.adjust(changes, when, name, sign * amount)
            rollups.add_to_hour(changes, when, "contract", sign * amount)
            owed -= sign * amount
        if owed:
            rollups.adjust(changes, now, name, owed)
            rollups.add_to_hour(changes, now, "contract", owed)

    if changes:
        books.count(FEES_THROUGH, int(now) - through, changes)


def _earned(record: ContractRecord, by: float) -> Micros:
    """How much of its fee a sponsorship has earned by this time."""
    return fee_earned(record.contract, by, record.created, record.pauses)


def _by_day(
    record: ContractRecord, rollups: RollupWriter, since: float, until: float
) -> Iterator[tuple[float, Micros]]:
    """What was earned between two times, with a time on each day that has a part of it."""
    start, end = record.contract.flight
    until = min(until, end)
    before = _earned(record, since)
    earliest = max(since, start, until - _MOST_DAYS * 86_400)
    day = rollups.day_of(min(until, earliest))

    while since < until:
        midnight = end_of_day(day, rollups.zone)
        day += timedelta(days=1)
        since = min(midnight, until)
        amount = _earned(record, since) - before
        if amount:
            yield min(since, midnight - 1), amount
        before += amount
