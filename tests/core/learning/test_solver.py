"""Prices are found at any scale, and where contracts tie."""

import pytest

from tests.support.engine import earned
from tests.support.flights import adaptive, assert_paced, best_revenue, by_midnight, flight, serve
from tests.support.flights import visits as traffic_of


@pytest.mark.parametrize("scale", [0.01, 500])
def test_the_level_of_prices_does_not_matter(scale):
    usual, scaled = adaptive(flight()), adaptive(flight(cpm=4 * scale))
    serve(usual, traffic_of())
    serve(scaled, traffic_of(scale=scale))
    assert earned(scaled) / scale == pytest.approx(earned(usual), rel=0.002)


def test_contracts_that_tie_share_their_slots():
    goals = {"a": 900, "b": 400, "c": 150}
    engine, traffic = adaptive(*(flight(a, n) for a, n in goals.items())), traffic_of()
    for shares in by_midnight(engine, traffic):
        assert_paced(shares)
    assert earned(engine) > 0.99 * best_revenue(traffic, sum(goals.values()))
