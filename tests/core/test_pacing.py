"""Pacing as a term of the contract: the schedule, and the bound against a paced optimum."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.core.books import Books
from adserver.core.changes import Changes
from adserver.core.proof import upper_bound
from adserver.core.quote import held_offers
from adserver.replay import ArrayTrace, replay
from tests.support import reference
from tests.support.in_process import (
    contract,
    contracts_for,
    earned,
    engine_for,
    serve_page,
    view_of,
)
from tests.support.instances import example_1, instances, random_instance, upper_triangular

START = datetime(2026, 3, 23, tzinfo=UTC)  # A Monday. Vienna's summer time begins on the Sunday.
FLIGHT = {"start": START, "end": START + timedelta(days=10)}
POLICIES = [("primal-dual", 1.0), ("adaptive", 0.8), ("adaptive", 1.0)]


def at(moment):
    return START.timestamp() + moment * 10 * 86_400


def phases(goal, *parts):
    pages = [[({"a": w} if w else {}, bid)] for count, w, bid in parts for _ in range(count)]
    return {"a": goal}, pages


ADVERSARIES = {
    "the audience leaves": phases(300, (300, 10.0, 0.1), (900, None, 0.1)),
    "the audience comes late": phases(300, (900, None, 0.1), (300, 10.0, 0.1)),
    "cheap bait, then rich values": phases(250, (700, 0.01, None), (250, 10.0, None)),
    "cheap bait, then rich bids": phases(400, (600, 0.1, None), (600, 5.0, 4.9)),
    "bids just under the reserve": phases(200, (600, 10.0, 5.0), (200, 10.0, None)),
    "values creep up": example_1(400),
    "contracts drop out": upper_triangular(6, 100),
}


def check_bound(goals, pages, moments, policy, gamma, pacing):
    contracts = contracts_for(goals, **FLIGHT, pacing=pacing)
    engine = engine_for(contracts, policy=policy, adaptive={"gamma": gamma})
    for page, moment in zip(pages, moments, strict=True):
        serve_page(engine, page, at(moment))
    bound = reference.paced_bound(goals, reference.paced_optimum(goals, pages, moments, pacing))
    assert upper_bound(engine.books) / 1e6 >= bound - 1e-3
    assert earned(engine) >= gamma * upper_bound(engine.books) / 1e6 - 1e-3


@pytest.mark.parametrize(("policy", "gamma"), POLICIES)
@pytest.mark.parametrize(("pacing", "stop"), [("even", 1), ("even", 0.1), ("frontloaded", 0.7)])
@pytest.mark.parametrize("name", ADVERSARIES)
def test_the_bound_holds_against_adversaries_and_traffic_that_stops(
    name, pacing, stop, policy, gamma
):
    goals, pages = ADVERSARIES[name]
    moments = [stop * (n + 0.37) / len(pages) for n in range(len(pages))]
    check_bound(goals, pages, moments, policy, gamma, pacing)


@settings(max_examples=60)
@given(instances(most_goal=160, most_pages=200), st.sampled_from(POLICIES), st.randoms())
def test_the_bound_holds_on_bursty_random_traffic(instance, policy, draw):
    bursts = [draw.uniform(0.001, 0.999) // 0.02 * 0.02 + 0.007 for _ in range(6)]
    moments = sorted(draw.choice(bursts) for _ in instance[1])
    check_bound(*instance, moments, *policy, "even")


@pytest.mark.parametrize("pacing", ["even", "frontloaded"])
@pytest.mark.parametrize("goal", [1, 7, 333])
def test_with_no_bids_delivery_is_the_limit(pacing, goal):
    engine = engine_for([contract(impressions=goal, **FLIGHT, pacing=pacing)])
    for moment in (0.001, 0.005, 0.113, 0.507, 0.505, 0.873, 0.999):
        before = engine.books.delivered[0]
        while serve_page(engine, [(None, None)], at(moment)) == ("a",):
            pass
        limit = reference.pacing_limit(goal, moment, pacing)
        assert engine.books.delivered[0] == max(before, limit)


@pytest.mark.parametrize("terms", [{}, {"pacing": "asap"}])
def test_without_pacing_dates_change_nothing(terms):
    goals, pages = random_instance(4, {"a": 60, "b": 9}, 200)
    engine = engine_for(contracts_for(goals, **FLIGHT, **terms))
    outcomes = [serve_page(engine, page, at(n / 1000)) for n, page in enumerate(pages)]
    assert outcomes == reference.algorithm_4(goals, pages)


def test_the_schedule_counts_open_hours_on_the_local_clock():
    parts = [{"days": ["sat", "sun"], "start": "22:00", "end": "06:00"}, {"days": ["tue"]}]
    terms = contract(impressions=1000, dayparts=parts, **FLIGHT, pacing="even")
    catalog = engine_for([terms], timezone="Europe/Vienna").books.catalog
    times = np.arange(at(0), at(1), 600)
    is_open = [catalog.contracts[0].open_hours("Europe/Vienna").is_open(time) for time in times]
    expected = 1000 * np.cumsum(is_open) / sum(is_open)
    due = [catalog.schedule.due(time).item() for time in times]
    assert due == pytest.approx(expected, abs=20)  # One step.


def test_a_flight_without_a_start_is_paced_from_its_first_page():
    engine = engine_for([contract(impressions=100, end=FLIGHT["end"], pacing="even")])
    for moment, limit in ((0.5, 8), (0.755, 58)):
        for _ in range(100):
            serve_page(engine, [(None, None)], at(moment))
        assert engine.books.delivered[0] == limit


def test_replicas_agree_and_two_that_fill_one_place_stay_under_the_limit():
    contracts = [contract(impressions=500, **FLIGHT, pacing="even")]
    nodes, draw = [engine_for(contracts) for _ in "12"], random.Random(1)
    for number in range(400):
        made = [Changes(), Changes()]
        for node, changes in zip(nodes, made, strict=True):
            for _ in range(draw.randrange(4)):
                quote = node.quote(view_of([(None, None)]), at(number / 800))
                node.settle(quote, held_offers(quote), changes)
        for node, changes in zip(nodes, reversed(made), strict=True):
            node.books.apply(changes)
    first, second = (node.books for node in nodes)
    assert upper_bound(first) == pytest.approx(upper_bound(second))
    assert 0 <= first.delivered[0] - reference.pacing_limit(500, 0.499, "even") <= 3


def test_books_loaded_from_their_changes_decide_alike():
    goals, pages = random_instance(6, {"a": 120, "b": 20}, 300)
    engine, changes = engine_for(contracts_for(goals, **FLIGHT, pacing="even")), Changes()
    for number, page in enumerate(pages):
        quote = engine.quote(view_of(page), at(number / 500))
        engine.settle(quote, held_offers(quote), changes)
    runs = {name: tuple(np.array(sorted(c.items())).T) for name, c in changes.bookings.items()}
    loaded = Books(engine.books.catalog, runs, changes.totals)
    loaded.advance(at(299 / 500))
    assert loaded.betas == pytest.approx(engine.books.betas)
    assert upper_bound(loaded) == pytest.approx(upper_bound(engine.books))


@pytest.mark.parametrize("pacing", ["even", "frontloaded"])
def test_replay_solves_the_paced_optimum(pacing):
    goals, pages = random_instance(7, {"a": 130, "b": 11}, 400)
    moments = [0.6 * (n + 0.37) / 400 for n in range(400)]
    bids = [np.nan if bid is None else bid for ((_, bid),) in pages]
    values = [[each.get(a, np.nan) for a in goals] for ((each, _),) in pages]
    trace = ArrayTrace(bids, values, list(goals), times=list(map(at, moments)))
    report = replay(trace, {"contracts": contracts_for(goals, **FLIGHT, pacing=pacing)}).report
    best = reference.paced_optimum(goals, pages, moments, pacing)
    assert report["paced_optimum"] == pytest.approx(sum(best.values()) / 1000)
    assert report["bound"] == pytest.approx(reference.paced_bound(goals, best) / 1000)
    assert report["optimum"] == pytest.approx(sum(reference.optimum(goals, pages).values()) / 1000)
    assert report["bound"] <= report["revenue"] < report["optimum"]


def test_the_paced_optimum_keeps_rivals_apart():
    # Each may have 4 of its 50 on the first day. They share an advertiser, so one goes on a page.
    rivals = contracts_for({"a": 50, "b": 50}, {"a": "x", "b": "x"}, **FLIGHT, pacing="even")
    pages = np.arange(10) // 2
    trace = ArrayTrace(np.ones(10), [[5, 3]] * 10, ["a", "b"], times=[at(0)] * 10, pages=pages)
    report = replay(trace, {"contracts": rivals}).report
    assert report["paced_optimum"] == pytest.approx((4 * 5 + 1 * 3 + 5 * 1) / 1000)
