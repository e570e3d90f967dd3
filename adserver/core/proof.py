"""The running proof of the guarantee: an upper bound U, and the slack between it and revenue.

U is the dual bound of the paper's proof, and z_i is page view i's part of it.
docs/explanation/guarantee.md has the argument. Whatever can break a step of that proof (overlapping
auctions, late beacons, other nodes) is measured where it happens and added to the slack.
"""

import math
from collections.abc import Iterable, Sequence

from adserver.core.books import Books
from adserver.core.changes import (
    LAG_SLACK,
    PAGE_BOUNDS,
    PROOF_SINCE,
    PROOF_TERMS,
    SLACK,
    UNOFFERED,
    UNRENDERED,
    Changes,
)
from adserver.core.money import NOISE, Micros


def upper_bound(books: Books) -> float:
    """The bound U = Σ z_i + Σ c_a·n_a·β_a, which is at least Σ c_a·R_a(OPT)."""
    return _booked_bound(books) + max(0, books.untranched) + unrendered(books)


def slack(books: Books) -> Micros:
    """The part of U that the guarantee leaves out: revenue is at least γ·(U − slack)."""
    return books.totals[SLACK] + unrendered(books)


def unrendered(books: Books) -> Micros:
    """The part of U that rests on ads whose beacon has not come."""
    return max(0, books.totals[UNRENDERED])


def can_afford(books: Books, gamma: float, regret: float) -> bool:
    """Whether the bound survives a step that is worth `regret` less than the paper's.

    By the paper's lemma on β, a booking adds at least as much to revenue as to U once its own
    score is counted in U. So only the rest of z, the regret, has to be paid from past revenue.
    """
    if regret <= NOISE:
        return True
    owed = _booked_bound(books) - books.totals[SLACK] + regret
    return books.objective - books.untranched >= gamma * owed


def headroom(books: Books, gamma: float) -> float:
    """The share of revenue that the bound does not need, from which regret can be paid."""
    earned = books.objective - books.untranched
    if earned <= 0:
        return 1
    owed = _booked_bound(books) - books.totals[SLACK]
    return 1 - gamma * owed / earned


def terms_changed(books: Books) -> bool:
    """Whether a goal or a schedule has changed since the proof began, so it must `restart`."""
    return books.totals[PROOF_TERMS] != _terms(books)


def restart(books: Books, now: float, changes: Changes | None) -> None:
    """Begin the proof again under the current terms.

    From here on, revenue is compared with the best that can be done with past sales fixed.
    """
    totals = books.totals
    gap = books.objective - books.untranched - _booked_bound(books)
    books.count(PAGE_BOUNDS, math.ceil(gap), changes)
    for name in (SLACK, LAG_SLACK, UNOFFERED):
        books.count(name, -totals[name], changes)
    books.count(PROOF_TERMS, _terms(books) - totals[PROOF_TERMS], changes)
    if books.objective:
        books.count(PROOF_SINCE, int(now) - totals[PROOF_SINCE], changes)


def follow(
    books: Books, foreign: Sequence[Changes], ours: Iterable[Changes], changes: Changes
) -> bool:
    """Apply other nodes' bookings, and measure what `ours` lost by being chosen without them.

    A booking pays for its score by raising revenue − c·n·β. Ours are weighed by that twice: as
    this node saw them, and after the others'. Returns whether any was lost.
    """
    theirs = {name for each in foreign for name in each.bookings}
    crossed = Changes()  # Our bookings to the accounts that they booked to as well.
    for each in ours:
        shared = each.bookings.keys() & theirs
        crossed.merge(Changes({name: each.bookings[name] for name in shared}))

    lost = -_paid(books, crossed, -1)
    for each in foreign:
        books.apply(each)
    lost = round(lost - _paid(books, crossed, 1))
    if lost > 0:
        books.count(SLACK, lost, changes)
        books.count(LAG_SLACK, lost, changes)

    books.realign(foreign)
    return lost > 0


def take_back(books: Books, refused: Changes, changes: Changes | None) -> None:
    """Undo bookings that were refused.

    With `changes`, U keeps the β that other pages were priced by in the meantime.
    """
    held = books.all_held
    books.apply(refused, -1)
    books.realign([refused])
    if changes is not None and (fall := math.ceil(held - books.all_held - NOISE)) > 0:
        books.count(PAGE_BOUNDS, fall, changes)
        books.count(SLACK, fall, changes)


def _paid(books: Books, bookings: Changes, sign: int) -> float:
    """Apply bookings, and return what they add to revenue − Σ c·n·β."""
    if not bookings.bookings:
        return 0.0
    earned = books.objective - books.untranched
    held = books.held.copy()
    books.apply(bookings, sign)
    return books.objective - books.untranched - earned - float((books.held - held).sum())


def _booked_bound(books: Books) -> float:
    return books.totals[PAGE_BOUNDS] + books.all_held


def _terms(books: Books) -> int:
    """A number that changes whenever an n_a or a schedule does."""
    amendments = sum(amendment.number for amendment in books.catalog.schedule.amendments)
    return 2 * amendments + books.paces_by_default
