"""Delivery follows each kind of pacing, through gaps and edits."""

import numpy as np
import pytest

from adserver.core.catalog import Catalog
from adserver.core.schedule import Amendment
from tests.support.engine import earned
from tests.support.flights import (
    DAY,
    EVEN,
    ZERO,
    adaptive,
    assert_paced,
    best_revenue,
    between,
    by_midnight,
    flight,
    serve,
)
from tests.support.flights import visits as traffic_of


def amend(engine, day, *contracts, restarts_schedule=False):
    terms = adaptive(*contracts).books.catalog.contracts
    amendment = Amendment(1, ZERO + day * DAY, int(engine.books.delivered[0]))
    engine.books.use(Catalog(terms, "UTC", {"a": amendment} if restarts_schedule else {}))


def test_frontloaded_delivers_two_thirds_in_the_first_half():
    (shares,) = by_midnight(adaptive(flight(pacing="frontloaded")), traffic_of())
    assert_paced(shares, np.interp(EVEN, [0, 0.5, 1], [0, 2 / 3, 1]))


def test_asap_does_not_wait():
    (shares,) = by_midnight(adaptive(flight(pacing="asap")), traffic_of())
    assert shares[1] > 0.6 and shares[-1] == 1


@pytest.mark.parametrize("cause", ["pause", "outage"])
def test_what_a_gap_costs_is_made_up_without_a_rush(cause):
    engine, traffic = adaptive(flight()), traffic_of()
    serve(engine, between(traffic, 0, 2))
    if cause == "pause":
        amend(engine, 2, flight(status="paused"))
        serve(engine, between(traffic, 2, 3.7))
        amend(engine, 3.7, flight())
    (shares,) = by_midnight(engine, between(traffic, 3.7, 7), 3, 7)
    assert shares[0] < 4 / 7 - 0.05
    assert_paced(shares[2:], EVEN[5:])
    assert earned(engine) > 0.985 * best_revenue(
        traffic if cause == "pause" else between(traffic, 0, 2) + between(traffic, 3.7, 7), 700
    )


@pytest.mark.parametrize(("goal", "days"), [(1400, 7), (450, 7), (700, 5), (700, 10)])
def test_terms_that_change_in_flight_are_met(goal, days):
    engine, traffic = adaptive(flight()), traffic_of(days)
    serve(engine, between(traffic, 0, 3))
    so_far = engine.books.delivered[0] / goal
    amend(engine, 3, flight(impressions=goal, days=days), restarts_schedule=True)
    (shares,) = by_midnight(engine, traffic, 3, days)
    assert_paced(shares, np.linspace(so_far, 1, days - 2)[1:])
