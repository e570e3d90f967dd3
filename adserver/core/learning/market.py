"""A model of the coming auctions: what each contract would win in each period, at given prices."""

import numpy as np
from msgspec import Struct

from adserver.core.fields import Floats, Positions
from adserver.core.learning.bids import BidCurve


class Market(Struct):
    """The slots that are expected, and the contracts that compete with the exchange for them.

    A *cell* is one segment in one period, and a *candidate* is one contract in one cell. Scores
    carry Gumbel noise of scale `blur`, so contracts that tie share a cell by a softmax, and wins
    are a smooth function of prices.
    """

    curve: BidCurve
    blur: float
    slots: Floats  # By cell, like `kinds`.
    kinds: Positions
    cells: Positions  # By candidate, like the next two.
    price_indexes: Positions  # Which of the flattened prices it pays.
    values: Floats


class ExpectedWins:
    """The slots that contracts win in a market at given prices, and how that varies with them.

    `wins` has the shape of `prices`: a row a period and a column a contract.
    """

    def __init__(self, market: Market, prices: Floats) -> None:
        self._market = market
        self._shape = prices.shape
        cells = market.cells
        blur = market.blur
        count = len(market.slots)

        # The softmax of the scores is each candidate's share of what contracts take in its cell.
        scores = (market.values - prices.ravel()[market.price_indexes]) / blur
        best = np.full(count, -30.0)
        np.maximum.at(best, cells, scores)
        odds = np.exp(np.maximum(scores - best[cells], -30))
        total = np.bincount(cells, odds, count) + 1e-30
        self._shares = odds / total[cells]
        best += np.log(total)

        # The contracts take a slot if their best score is above both nothing and the bid.
        under, density = market.curve.under((best + np.euler_gamma) * blur, market.kinds)
        intensity = np.exp(np.minimum(best, 4))
        positive = -np.expm1(-intensity)
        taken = market.slots * under * positive
        rise = market.slots * (density * positive + under * intensity * (1 - positive) / blur)
        self.wins = self._sum_by_price(taken[cells] * self._shares)
        self._regained = (taken / blur - rise)[cells] * self._shares

    def own_slopes(self) -> Floats:
        """How fast each element of `wins` falls as its own price rises."""
        slopes = self.wins / self._market.blur - self._sum_by_price(self._regained * self._shares)
        return np.maximum(slopes, 0)

    def fall(self, rises: Floats) -> Floats:
        """How far `wins` falls, to first order, as all prices rise by these amounts."""
        market = self._market
        by_cell = np.bincount(market.cells, self._shares * rises.ravel()[market.price_indexes])
        regained = self._sum_by_price(self._regained * by_cell[market.cells])
        return self.wins * rises / market.blur - regained

    def _sum_by_price(self, amounts: Floats) -> Floats:
        size = self._shape[0] * self._shape[1]
        sums = np.bincount(self._market.price_indexes, amounts, size).astype(np.float64, copy=False)
        return sums.reshape(self._shape)
