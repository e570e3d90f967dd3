"""The curve of bids, learned through floors."""

import numpy as np
import pytest

from adserver.core.learning.bids import BidCurve


def test_floors_do_not_bias_the_curve_of_bids():
    random = np.random.default_rng(1)
    kinds = random.integers(0, 2, 20_000)
    # The second kind draws two bidders, and has higher floors.
    bids = np.maximum(random.uniform(0, 4, len(kinds)), kinds * random.uniform(0, 4, len(kinds)))
    floors = random.uniform(0, 3 + kinds)
    curve = BidCurve(np.maximum(bids, floors), bids < floors, np.ones(len(bids)), kinds, 2.0)
    prices = np.array([1.0, 2.0, 3.0])
    for kind in (0, 1):
        under, _ = curve.under(prices, np.full(3, kind))
        assert under == pytest.approx((prices / 4) ** (1 + kind), abs=0.04)
