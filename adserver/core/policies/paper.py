"""The algorithms of Dvořák and Henzinger, "Online Ad Assignment with an Ad Exchange"."""

from adserver.core.books import Books
from adserver.core.catalog import Candidates
from adserver.core.fields import Floats
from adserver.core.policies.base import Policy


class PrimalDual(Policy):
    """Algorithms 3 and 4: c_a·(w − β_a)."""

    name = "primal-dual"
    guarantee = 1.0

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        return books.weights[found.positions] * (found.values - books.betas[found.positions])


class Greedy(Policy):
    """Algorithm 1: what the impression adds to revenue at once.

    The paper splits a contract into n_a of one impression each. The best of those is the one that
    holds the lowest value, which is the value that this impression would displace.
    """

    name = "greedy"

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        return found.values - books.displaced[found.positions]


class ExchangeBiased(Greedy):
    """Algorithm 2: a contract has to add more than twice the bid."""

    name = "exchange-biased"

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        return super().scores(books, found, now) / 2
