"""The best valid assignment of one page (the paper's Algorithm 4), and floors that reveal it.

An assignment gives each slot to a bid, a contract or nobody. It is valid if no two of its contracts
are of one rival group (`Catalog.rivalry`), and its *worth* is the sum of its prices and scores.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np
from msgspec import Struct

from adserver.core.catalog import Candidates
from adserver.core.fields import Floats, Positions
from adserver.core.money import NOISE, Micros, round_up

# Choosing among all-or-nothing groups of bids is exponential, so only the richest few compete.
MAX_GROUPS = 6

_TIE_TO_EXCHANGE = 2 * NOISE
_FEW_CANDIDATES = 128  # Up to here, sorting them all is quicker than picking.


class Offer(Struct, gc=False, eq=False):
    """A bid on the slot at index `slot`. Offers with one `group` are taken all or not at all."""

    slot: int
    price: Micros
    group: int | None = None


class ContractOption(Struct, gc=False):
    """A contract that could take a slot, with its score, its value and its rival group."""

    score: float
    position: int
    value: float
    rivalry: int


Shortlist: TypeAlias = list[ContractOption]
Pick: TypeAlias = Offer | ContractOption | None


class Assignment(Struct, gc=False):
    """A winner, or None, for each slot of a page, and what they are worth together."""

    picks: list[Pick]
    worth: float  # Prices plus scores.


@cache
def assignment_solver() -> Callable[..., tuple[Positions, Positions]]:
    """SciPy's solver of the assignment problem, imported at first use.

    The import is slow, and pages of one slot never need it.
    """
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment


def shortlists(
    candidates: Sequence[Candidates], score: Callable[[Candidates], Floats], rivalry: Positions
) -> list[Shortlist]:
    """For each slot, its best contracts with a positive score, best first, and no two rivals.

    A list is at most as long as the page has slots, since no best assignment needs more.
    """
    if len(candidates) == 1:
        return [_shortlist(candidates[0], score(candidates[0]), rivalry, 1)]

    made: dict[int, Shortlist] = {}  # Slots may share one `Candidates`, which is scored once.
    for found in candidates:
        if id(found) not in made:
            made[id(found)] = _shortlist(found, score(found), rivalry, len(candidates))
    return [made[id(found)] for found in candidates]


def _shortlist(found: Candidates, scores: Floats, rivalry: Positions, slots: int) -> Shortlist:
    if not len(scores):
        return []
    if slots == 1:
        order = [scores.argmax()]
    elif len(scores) <= _FEW_CANDIDATES:
        order = (-scores).argsort(kind="stable").tolist()
    else:
        order = _leaders(scores, rivalry[found.positions], slots).tolist()

    options: Shortlist = []
    seen = []
    for at in order:
        score = scores.item(at)
        if score <= 0:
            break
        position = found.positions.item(at)
        rival_group = rivalry.item(position)
        if rival_group not in seen:
            seen.append(rival_group)
            options.append(ContractOption(score, position, found.values.item(at), rival_group))
            if len(options) == slots:
                break
    return options


def _leaders(scores: Floats, rivals: Positions, count: int) -> Positions:
    """The best candidate of each of the best `count` rival groups, in linear time."""
    best = np.zeros(rivals.max() + 1)
    np.maximum.at(best, rivals, scores)
    positive = best[best > 0]
    lowest = np.partition(positive, -count)[-count] if len(positive) > count else 0

    tops = np.flatnonzero((scores == best[rivals]) & (scores >= lowest))
    firsts = np.full(len(best), len(scores))
    np.minimum.at(firsts, rivals[tops], tops)
    leaders: Positions = tops[firsts[rivals[tops]] == tops]
    return leaders[(-scores[leaders]).argsort(kind="stable")[:count]]


def marginal_floors(shortlists: Sequence[Shortlist]) -> list[Micros]:
    """Each slot's floor: what the page's contracts would lose in score without that slot.

    For slot i of the slots S, that is f(S) − f(S∖{i}), where f is the worth of the best assignment
    to contracts alone.
    """
    if len(shortlists) == 1 or not _contested([s[0] for s in shortlists if s]):
        return [round_up(options[0].score) if options else 0 for options in shortlists]

    if _all_alike(shortlists):  # A slot fewer leaves out the last contract that would have had one.
        last = sum(option.score for option in shortlists[0][len(shortlists) - 1 :])
        return [round_up(last) if last > NOISE else 0] * len(shortlists)

    matrix, _ = _score_matrix(shortlists, spare_columns=0)
    whole = _matrix_worth(matrix)
    floors = []
    for row in matrix:
        scores = row.copy()
        row.fill(0)
        margin = whole - _matrix_worth(matrix)
        floors.append(round_up(margin) if margin > NOISE else 0)
        row[:] = scores
    return floors


def best_assignment(shortlists: Sequence[Shortlist], offers: Sequence[Offer]) -> Assignment:
    """The assignment of highest worth. A tie between a bid and a contract goes to the bid."""
    highest: list[Offer | None] = [None] * len(shortlists)
    groups: dict[int, list[Offer]] = {}
    for offer in offers:
        if offer.group is not None:
            groups.setdefault(offer.group, []).append(offer)
        elif (rival := highest[offer.slot]) is None or offer.price > rival.price:
            highest[offer.slot] = offer

    best = _match(shortlists, highest)
    if groups:
        richest = sorted(groups.values(), key=lambda group: -sum(o.price for o in group))
        for taken in _disjoint_unions(richest[:MAX_GROUPS], {}):
            assignment = _match(
                [[] if slot in taken else options for slot, options in enumerate(shortlists)],
                [taken.get(slot, offer) for slot, offer in enumerate(highest)],
            )
            if assignment.worth > best.worth - NOISE:
                best = assignment
    return best


def best_worth(shortlists: Sequence[Shortlist], offers: Sequence[Offer]) -> float:
    """The worth of the `best_assignment`, which on most pages can be had without finding it."""
    if len(shortlists) == 1 and len(offers) <= 1:
        best_score = shortlists[0][0].score if shortlists[0] else 0
        price = offers[0].price if offers else 0
        return max(best_score, price)
    if not _all_alike(shortlists):
        return best_assignment(shortlists, offers).worth

    worths: list[float] = [0] * len(shortlists)
    for offer in offers:
        if offer.group is not None:
            return best_assignment(shortlists, offers).worth
        worths[offer.slot] = max(worths[offer.slot], offer.price)
    worths += [option.score for option in shortlists[0]]
    return sum(sorted(worths)[-len(shortlists) :])


def _all_alike(shortlists: Sequence[Shortlist]) -> bool:
    return shortlists.count(shortlists[0]) == len(shortlists)


def _disjoint_unions(
    groups: Sequence[list[Offer]], taken: dict[int, Offer]
) -> Iterator[dict[int, Offer]]:
    """Every way to add some of these groups to `taken` with no slot sold twice."""
    for at, group in enumerate(groups):
        more = taken | {offer.slot: offer for offer in group}
        if len(more) == len(taken) + len(group):
            yield more
            yield from _disjoint_unions(groups[at + 1 :], more)


def _match(shortlists: Sequence[Shortlist], offers: Sequence[Offer | None]) -> Assignment:
    """The best assignment, given at most one offer a slot.

    Each slot takes its own best, and only if that puts rivals on the page is the solver needed.
    """
    picks: list[Pick] = []
    wanted = []
    worth = 0.0
    for slot, options in enumerate(shortlists):
        offer = offers[slot]
        if options and (offer is None or options[0].score > offer.price + _TIE_TO_EXCHANGE):
            picks.append(options[0])
            wanted.append(options[0])
            worth += options[0].score
        else:
            picks.append(offer)
            worth += offer.price if offer else 0

    if len(wanted) > 1 and _contested(wanted):
        return _solve(shortlists, offers)
    return Assignment(picks, worth)


def _solve(shortlists: Sequence[Shortlist], offers: Sequence[Offer | None]) -> Assignment:
    # Each slot has a column of its own, for its bid or for staying empty.
    matrix, cells = _score_matrix(shortlists, spare_columns=len(shortlists))
    for slot, offer in enumerate(offers):
        if offer:
            matrix[slot, slot] = offer.price + _TIE_TO_EXCHANGE

    rows, columns = assignment_solver()(matrix, maximize=True)
    assignment = Assignment([], 0.0)
    for slot, column in zip(rows.tolist(), columns.tolist(), strict=True):
        option = cells.get((slot, column))
        offer = offers[slot]
        assignment.picks.append(option or offer)
        if option:
            assignment.worth += option.score
        elif offer:
            assignment.worth += offer.price
    return assignment


def _contested(options: Sequence[ContractOption]) -> bool:
    """Whether any two of these are of one rival group."""
    return len({option.rivalry for option in options}) < len(options)


def _score_matrix(
    shortlists: Sequence[Shortlist], spare_columns: int
) -> tuple[Floats, dict[tuple[int, int], ContractOption]]:
    """Scores with a row a slot and a column a rival group, and the option in each cell."""
    columns: dict[int, int] = {}
    cells = {
        (slot, columns.setdefault(option.rivalry, spare_columns + len(columns))): option
        for slot, options in enumerate(shortlists)
        for option in options
    }
    matrix = np.zeros((len(shortlists), spare_columns + len(columns)))
    for cell, option in cells.items():
        matrix[cell] = option.score
    return matrix, cells


def _matrix_worth(matrix: Floats) -> float:
    worth: float = sum(matrix[assignment_solver()(matrix, maximize=True)].tolist())
    return worth
