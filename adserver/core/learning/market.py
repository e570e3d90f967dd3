"""What each contract would win in each period, at given prices."""

import numpy as np
from msgspec import Struct

from adserver.core.fields import Floats, Positions
from adserver.core.learning.bids import BidCurve


class Market(Struct):
    """A lot is one segment in one period, and a claim is one contract's interest in a lot.

    Scores carry Gumbel noise of scale `blur`, so contracts that tie share a lot by a softmax, and
    wins are a smooth function of prices.
    """

    curve: BidCurve
    blur: float
    slots: Floats  # By lot, like `kinds`.
    kinds: Positions
    lots: Positions  # By claim, like the next two.
    payers: Positions  # Which of the flattened prices it pays.
    values: Floats


class ExpectedWins:
    """`wins` has the shape of `prices`."""

    def __init__(self, market: Market, prices: Floats) -> None:
        self._market = market
        self._shape = prices.shape
        lots = market.lots
        blur = market.blur
        count = len(market.slots)
        scores = (market.values - prices.ravel()[market.payers]) / blur
        best = np.full(count, -30.0)
        np.maximum.at(best, lots, scores)
        odds = np.exp(np.maximum(scores - best[lots], -30))
        total = np.bincount(lots, odds, count) + 1e-30
        self._parts = odds / total[lots]
        best += np.log(total)
        # The contracts take a slot if their best score is above both nothing and the bid.
        under, density = market.curve.under((best + np.euler_gamma) * blur, market.kinds)
        intensity = np.exp(np.minimum(best, 4))
        positive = -np.expm1(-intensity)
        taken = market.slots * under * positive
        rise = market.slots * (density * positive + under * intensity * (1 - positive) / blur)
        self.wins = self._by_payer(taken[lots] * self._parts)
        self._regained = (taken / blur - rise)[lots] * self._parts

    def own_slopes(self) -> Floats:
        """How fast each entry of `wins` falls as its own price rises."""
        slopes = self.wins / self._market.blur - self._by_payer(self._regained * self._parts)
        return np.maximum(slopes, 0)

    def fall(self, rises: Floats) -> Floats:
        """How far `wins` falls, to first order, as all prices rise by these amounts."""
        market = self._market
        by_lot = np.bincount(market.lots, self._parts * rises.ravel()[market.payers])
        regained = self._by_payer(self._regained * by_lot[market.lots])
        return self.wins * rises / market.blur - regained

    def _by_payer(self, amounts: Floats) -> Floats:
        size = self._shape[0] * self._shape[1]
        sums = np.bincount(self._market.payers, amounts, size).astype(np.float64, copy=False)
        return sums.reshape(self._shape)
