"""The algorithms of Dvořák and Henzinger, "Online Ad Assignment with an Ad Exchange".

Each gives a contract a score for a slot. The engine sends the best score to the exchange as the
floor. A bid that meets it takes the slot, and otherwise the best contract does, if its score is
positive. In the paper's symbols, for a contract a:

    n_a   its goal: it pays for its n_a most valuable impressions, and more are free
    w     what this impression is worth to it
    β_a   a weighted mean of its n_a best values so far, with 0 for each that it still lacks
    c_a   a weight that depends only on n_a: 1/2 for one impression, about 0.632 for many

`adserver.core.account` computes β_a and c_a.
"""

from adserver.core.books import Books
from adserver.core.catalog import Candidates
from adserver.core.fields import Floats
from adserver.core.policies.base import Policy


class PrimalDual(Policy):
    """The paper's main rule (Algorithms 3 and 4): a contract scores c_a·(w − β_a).

    β_a starts at 0 and rises with delivery, so an empty contract asks a high floor of the exchange
    and a full one takes only impressions that are better than those that it has. On any traffic,
    revenue is at least Σ c_a·R_a(OPT), where R_a(OPT) is what the best allocation in hindsight
    earns from a, and the exchange has c = 1. docs/explanation/guarantee.md has the conditions.
    """

    name = "primal-dual"
    guarantee = 1.0

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        c = books.weights[found.positions]
        w = found.values
        beta = books.betas[found.positions]
        return c * (w - beta)


class Greedy(Policy):
    """The paper's Algorithm 1: a contract scores what the impression adds to revenue at once.

    The paper splits a contract into n_a of one impression each. The best of those is the one that
    holds the lowest value, which is the value that this impression would displace.
    """

    name = "greedy"

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        return found.values - books.displaced[found.positions]


class ExchangeBiased(Greedy):
    """The paper's Algorithm 2: half the greedy score, so a contract must add over twice the bid."""

    name = "exchange-biased"

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        return super().scores(books, found, now) / 2
