"""The adaptive policy: learned prices deliver each contract on time, from the cheapest slots."""

from collections.abc import Sequence

import numpy as np

from adserver.core import proof
from adserver.core.books import Books
from adserver.core.catalog import Candidates
from adserver.core.changes import PAGES
from adserver.core.fields import Floats
from adserver.core.learning.learner import Learner
from adserver.core.learning.plan import Plan
from adserver.core.matching import Offer
from adserver.core.money import MAX_MICROS
from adserver.core.policies.paper import PrimalDual
from adserver.core.quote import Quote

# Noise is read from a table by the page's number, so that scoring changes nothing and repeats.
_DRAWS = 16_381
_STRIDE = 7_919
_GUMBEL = np.random.default_rng(0).gumbel(size=_DRAWS)

# Where the guarantee runs short, the engine forces the paper's step on whatever slot comes next.
# Leaning toward the paper's score before then restores the margin from the cheapest slots.
_LEAN_FROM_HEADROOM = 0.03
_MOST_LEAN = 0.5


class Adaptive(PrimalDual):
    """The policy that scores w − μ_a within the pacing limit, where μ_a is a learned price.

    It is proved to earn the share `gamma` of the paper's guarantee. `learner` sets the prices, and
    docs/explanation/adaptive.md has the design.
    """

    name = "adaptive"
    guarantee: float
    paces = True
    paces_by_default = True

    def __init__(self, gamma: float = 0.8) -> None:
        self.guarantee = gamma
        self.learner = Learner()
        self._adopted: Plan | None = None

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        self.learner.follow(books.catalog)
        if self.learner.plan is not self._adopted:
            self._adopt(books, self.learner.plan)

        positions = found.positions
        first_draw = books.totals[PAGES] * _STRIDE % _DRAWS
        noise = self._noise[first_draw:][positions]
        # Only an impression that will displace a cheaper one may pass the limit.
        prices = np.maximum(self._prices[positions] - noise, books.thresholds[positions])
        scores = found.values - prices

        shortage = 1 - proof.headroom(books, self.guarantee) / _LEAN_FROM_HEADROOM
        follows_paper = self._follows_paper
        if shortage > 0 or (self._any_follows_paper and np.count_nonzero(follows_paper[positions])):
            lean: float | Floats = _MOST_LEAN * min(max(shortage, 0), 1) ** 2
            if self._any_follows_paper:
                lean = np.where(follows_paper[positions], 1, lean)
            paper_scores = super().scores(books, found, now)
            scores = np.maximum(scores, lean * paper_scores + (1 - lean) * scores)
        return scores

    def observe(self, books: Books, quote: Quote, offers: Sequence[Offer]) -> None:
        if quote.now is not None:
            self.learner.observe(books, quote, offers, quote.now)

    def _adopt(self, books: Books, plan: Plan) -> None:
        """Take the prices and the noise that `scores` uses from a new plan."""
        unpriced = np.isnan(plan.prices[0])
        self._adopted = plan
        self._prices = np.where(unpriced, 4.0 * MAX_MICROS, plan.prices[0])
        self._noise = plan.blur * np.resize(_GUMBEL, _DRAWS + len(unpriced))

        # A contract with no price or no pacing scores at least what the paper gives it.
        self._follows_paper = unpriced | ~books.paced
        self._any_follows_paper = bool(self._follows_paper.any())
