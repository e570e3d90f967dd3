"""Baseline policies that serve contracts first, whatever the exchange would pay.

They are what publishers do without this server.
"""

import numpy as np

from adserver.core.books import Books
from adserver.core.catalog import Candidates
from adserver.core.fields import Floats
from adserver.core.money import MAX_MICROS
from adserver.core.policies.base import Policy

# With this in its score, a contract keeps the slot from being offered at all.
_ABOVE_ANY_BID = 4.0 * MAX_MICROS


class Waterfall(Policy):
    """The policy that gives a slot to the most valuable contract that is not yet full."""

    name = "waterfall"

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        unfilled = books.delivered[found.positions] < books.catalog.capacities[found.positions]
        return (found.values + _ABOVE_ANY_BID) * unfilled


class Even(Policy):
    """The policy that gives a slot to the contract furthest behind an even schedule.

    A contract that lacks a start or an end is due at once.
    """

    name = "even"
    paces = True

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        catalog = books.catalog
        positions = found.positions

        due = np.ones(len(positions))
        if now is not None:
            starts = catalog.starts[positions]
            lengths = catalog.ends[positions] - starts
            np.divide(now - starts, lengths, out=due, where=np.isfinite(lengths))

        behind = due - books.delivered[positions] / catalog.capacities[positions]
        return (np.rint(behind * 1e12) + _ABOVE_ANY_BID) * (behind > 0)
