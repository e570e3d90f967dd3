"""Learned prices where traffic allows, the paper's step where the proof needs it."""

from collections.abc import Sequence

import numpy as np

from adserver.core.books import Books
from adserver.core.catalog import Candidates, Floats
from adserver.core.learning.learner import Learner
from adserver.core.matching import Offer
from adserver.core.policies.paper import PrimalDual
from adserver.core.quote import Quote

# What each impression past a contract's allowance adds to its price. That stops a large contract
# almost at once, and still lets a small one take a rare impression of high value.
_SURCHARGE = 0.3


class Adaptive(PrimalDual):
    """Scores w − μ_a while revenue stays at least γ·U. docs/adaptive.md has the argument."""

    name = "adaptive"
    guarantee: float
    paces = paces_by_default = True

    def __init__(self, gamma: float = 0.8) -> None:
        self.guarantee = gamma
        self.learner = Learner()

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        learner, positions = self.learner, found.positions
        learner.follow(books.catalog)
        prices = learner.prices[positions]
        excess = books.delivered[positions] - learner.allowances[positions]
        ahead = excess >= 0
        if ahead.any():
            prices[ahead] *= 1 + _SURCHARGE * (1 + excess[ahead])
        scores = found.values - np.maximum(prices, books.displaced[positions])
        unpriced = np.isnan(prices)
        if unpriced.any():
            scores[unpriced] = (super().scores(books, found, now) * ~ahead)[unpriced]
        return scores

    def observe(self, books: Books, quote: Quote, offers: Sequence[Offer]) -> None:
        if (now := quote.now) is None:
            return
        self.learner.follow(books.catalog)
        for slot, (found, floor) in enumerate(zip(quote.candidates, quote.floors, strict=True)):
            bids = [offer.price for offer in offers if offer.slot == slot]
            self.learner.observe(found, max(bids, default=floor or 0), hidden=not bids, now=now)
        self.learner.advance(books, now)
