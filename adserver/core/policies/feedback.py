"""The feedback pacer that most ad servers have, as a baseline to measure against."""

from collections.abc import Sequence

import numpy as np

from adserver.core.books import Books
from adserver.core.catalog import Candidates
from adserver.core.fields import Floats
from adserver.core.learning.bids import MeanBid
from adserver.core.matching import Offer
from adserver.core.policies.base import Policy
from adserver.core.quote import Quote

_GAIN = 15
_HEAD_START = 0.01
_PACE = 1.05


class Feedback(Policy):
    """The policy in which a contract bids more the further it lags behind its schedule.

    Until it is full, it scores min(w, m·exp(15·lag)), where m is the exchange's mean bid and the
    lag is a share of the goal. With no end, all of the goal is due now.
    """

    name = "feedback"
    paces = True

    def __init__(self) -> None:
        self.mean_bid = MeanBid()

    def scores(self, books: Books, found: Candidates, now: float | None) -> Floats:
        catalog = books.catalog
        positions = found.positions

        elapsed = np.ones(len(positions))
        if now is not None:
            starts = catalog.starts[positions]
            starts = np.where(starts > -np.inf, starts, catalog.schedule.knots[positions, 0])
            lengths = catalog.ends[positions] - starts
            np.divide(now - starts, lengths, out=elapsed, where=lengths < np.inf)

        delivered = books.delivered[positions] / catalog.capacities[positions]
        lag = np.minimum(1, _HEAD_START + _PACE * elapsed) - delivered
        scores: Floats = np.minimum(found.values, self.mean_bid.value * np.exp(_GAIN * lag))
        return scores * (delivered < 1)

    def observe(self, books: Books, quote: Quote, offers: Sequence[Offer]) -> None:
        for at, floor in enumerate(quote.floors):
            if floor is not None:
                bids = [offer.price for offer in offers if offer.slot == at]
                self.mean_bid.add(max(bids, default=floor), hidden=not bids)
