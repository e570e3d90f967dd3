"""Estimates of the exchange's bids, learned although floors hide some of them."""

import numpy as np
from numpy.typing import NDArray

from adserver.core.fields import Floats, Positions

_STEP = 0.125  # Between the logarithms of neighbouring prices on the curve.
# The curve runs from 1/150 of the typical bid to 50 times the typical bid.
_POINTS = 72
_POINTS_BELOW_TYPICAL = 40
_PRIOR_BIDS = 10.0  # How many bids it takes to believe that a kind of slot is priced otherwise.


class BidCurve:
    """The distribution of a slot's best bid: Kaplan and Meier's estimate, from the top price down.

    At each price, it asks how many of the slots that could have shown a bid there did so. A slot
    whose bid was hidden counts only for the prices above its floor, so floors do not bias it. Each
    kind of slot has that curve to a power of its own, as though it drew more bidders or fewer.
    """

    def __init__(
        self,
        bids: Floats,
        hidden: NDArray[np.bool_],
        weights: Floats,
        kinds: Positions,
        typical: float,
    ) -> None:
        self.typical = typical
        self._lowest = typical * np.exp(-_STEP * _POINTS_BELOW_TYPICAL)

        weights = weights / weights.max()
        shown = weights * (~hidden & (bids > 0))
        points, parts = self._locate(bids)
        at_point = np.bincount(points, weights, _POINTS)
        could_show = at_point.cumsum() - np.bincount(points, weights * parts, _POINTS)

        # Where no floor has been that low, one imagined slot keeps the curve falling.
        imagined = _STEP / (1 + np.exp(_STEP * (np.arange(_POINTS) - _POINTS_BELOW_TYPICAL)) ** 2)
        self._slopes = (np.bincount(points, shown, _POINTS) + imagined) / (could_show + 1)
        self._depths = self._slopes[::-1].cumsum()[::-1]  # −log of the share under each point.

        expected = weights * (self._depths[points] - parts * self._slopes[points])
        shown_by_kind = np.bincount(kinds + 1, shown)[1:]  # Leaves out the kind -1.
        expected_by_kind = np.bincount(kinds + 1, expected)[1:]
        self._powers = (shown_by_kind + _PRIOR_BIDS) / (expected_by_kind + _PRIOR_BIDS)

    def under(self, prices: Floats, kinds: Positions) -> tuple[Floats, Floats]:
        """The share of slots with no bid of that price or more, and its derivative."""
        points, parts = self._locate(prices)
        powers = self._powers[kinds]
        slopes = self._slopes[points]
        shares = np.exp(powers * (parts * slopes - self._depths[points]))
        return shares, shares * powers * slopes / (_STEP * np.maximum(prices, self._lowest))

    def draw_under(self, floors: Floats, kinds: Positions, draws: Floats) -> Floats:
        """Random bids that lie under these floors, one for each draw from 0 to 1. 0 is no bid."""
        points, parts = self._locate(floors)
        depths = self._depths[points] - parts * self._slopes[points]
        depths -= np.log(draws) / self._powers[kinds]
        steps = np.interp(-depths, -np.append(self._depths, 0), np.arange(_POINTS + 1))
        bids: Floats = np.minimum(self._lowest * np.exp(_STEP * steps), floors) * (steps > 0)
        return bids

    def mean(self) -> float:
        """The mean bid of the slots that draw one."""
        under = np.exp(-np.append(self._depths, 0))
        prices = self._lowest * np.exp(_STEP * (np.arange(_POINTS) + 0.5))
        return float(np.diff(under) @ prices / (1 - under[0]))

    def _locate(self, prices: Floats) -> tuple[Positions, Floats]:
        """For each price, the curve's point below it and its share of the way to the next."""
        steps = np.log(np.maximum(prices / self._lowest, 1)) / _STEP
        np.minimum(steps, _POINTS - 1e-3, out=steps)
        points = steps.astype(np.intp)
        return points, steps - points


def typical_bid(bids: Floats, hidden: NDArray[np.bool_], weights: Floats, values: Floats) -> float:
    """Roughly what a slot fetches, which is the unit of every constant that is a price.

    Contracts' `values` bound it, against one freak bid and against an exchange that never bids.
    """
    value = max(1.0, float(np.median(values))) if len(values) else 1.0
    guesses = np.minimum(bids, 2 * value) / (1 + hidden)
    return max(0.02 * value, float(np.average(guesses, weights=weights)))


class MeanBid:
    """The mean of the latest slots' bids, hidden ones included."""

    _SLOTS = 8192

    def __init__(self) -> None:
        self.value = 1.0  # Next to nothing, so that the first floors hide no bid.
        self._bids = np.zeros(self._SLOTS)
        self._hidden = np.zeros(self._SLOTS, np.bool_)
        self._seen = 0
        self._update_at = 8

    def add(self, bid: float, *, hidden: bool) -> None:
        """Note a slot's best bid or, where that was `hidden`, the floor that it lies under."""
        place = self._seen % self._SLOTS
        self._bids[place] = bid
        self._hidden[place] = hidden
        self._seen += 1
        if self._seen < self._update_at:
            return

        self._update_at += min(self._seen, self._SLOTS) // 8
        bids = self._bids[: self._seen]
        is_hidden = self._hidden[: self._seen]
        shown = bids[~is_hidden & (bids > 0)]
        if len(shown):
            weights = np.ones(len(bids))
            kinds = np.zeros(len(bids), np.intp)
            typical = float(np.median(shown))
            self.value = BidCurve(bids, is_hidden, weights, kinds, typical).mean()
