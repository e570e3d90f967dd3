"""The feedback pacer, against its formula."""

import math

import pytest

from adserver.campaigns.inventory import PageView, Slot
from tests.support.contracts import contract
from tests.support.engine import earned, engine_for
from tests.support.flights import DAY, ZERO, between, flight, serve, visits


def test_it_earns_what_the_formula_does_with_the_mean_bid_known():
    traffic, delivered, revenue = visits(), 0, 0.0
    for now, view in traffic:
        lag = min(1, 0.01 + 1.05 * (now - ZERO) / (7 * DAY)) - delivered / 1500
        wins = delivered < 1500 and min(4, 1.5 * math.exp(15 * lag)) > view.slots[0].bid
        delivered += wins
        revenue += 4 if wins else view.slots[0].bid
    engine = engine_for([flight(impressions=1500)], policy="feedback")
    serve(engine, traffic)
    assert engine.books.delivered[0] == delivered
    assert earned(engine) == pytest.approx(revenue, rel=0.002)


@pytest.mark.parametrize("goal", [300, 2500])  # The larger hides seven bids in ten.
def test_hidden_bids_do_not_bias_its_mean(goal):
    engine = engine_for([flight(impressions=goal)], policy="feedback")
    serve(engine, between(visits(), 0, 6))
    assert engine.policy.mean_bid.value / 1e6 == pytest.approx(1.5, rel=0.15)


def test_its_floor_is_its_offer():
    engine = engine_for([flight(impressions=1000)], policy="feedback")
    serve(engine, between(visits(), 0, 2))
    lag = 0.01 + 1.05 * 2 / 7 - engine.books.delivered[0] / 1000
    page = PageView([Slot("top")])
    offer = engine.policy.mean_bid.value * math.exp(15 * lag)
    assert engine.quote(page, ZERO + 2 * DAY).floors == [pytest.approx(offer, abs=1)]
    assert engine.quote(page, ZERO + 6 * DAY).floors == [4_000_000]


@pytest.mark.parametrize("terms", [{}, {"end": flight()["end"]}, {"start": flight()["start"]}])
def test_open_flights_fill_and_stop(terms):
    engine = engine_for([contract(impressions=100, **terms)], policy="feedback")
    serve(engine, visits(a_day=100))
    assert engine.books.delivered[0] == 100
