import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver import Config
from adserver.analysis.traces.generate import END, KINDS
from adserver.analysis.traces.month import START
from adserver.core import proof
from adserver.core.calendar import DAY
from adserver.core.learning.learner import Learner
from adserver.core.learning.sample import decode
from adserver.core.quote import held_offers
from adserver.replay import ArrayTrace, TraceFile, replay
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

FLIGHT = {"start": START, "end": END}
WEEK = 7 * DAY


def run(goals, pages, gamma, share_of_flight=1.0, pacing="asap"):
    engine = engine_for(
        contracts_for(goals, **FLIGHT, pacing=pacing), policy="adaptive", adaptive={"gamma": gamma}
    )
    for number, page in enumerate(pages):
        serve_page(engine, page, START.timestamp() + share_of_flight * WEEK * number / len(pages))
    return engine


def phases(goal, *parts):
    return {"a": goal}, [
        [({"a": w} if w else {}, bid)] for count, w, bid in parts for _ in range(count)
    ]


MISLEADING = {
    "the audience leaves": phases(300, (300, 10.0, 0.1), (900, None, 0.1)),
    "values collapse": phases(300, (300, 10.0, None), (900, 0.01, None)),
    "cheap bait, then rich bids": phases(400, (600, 0.1, None), (600, 5.0, 4.9)),
    "values creep up": example_1(600),
    "contracts drop out": upper_triangular(8, 60),
}


@pytest.mark.parametrize("gamma", [0.5, 0.8, 1.0])
@pytest.mark.parametrize("share_of_flight", [1.0, 0.1])  # At 0.1, traffic stops without warning.
@pytest.mark.parametrize("name", MISLEADING)
def test_the_guarantee_holds_against_traffic_built_to_mislead(name, share_of_flight, gamma):
    goals, pages = MISLEADING[name]
    bound = reference.bound(goals, reference.optimum(goals, pages))
    assert earned(run(goals, pages, gamma, share_of_flight)) >= gamma * bound - 1e-3


def test_without_the_guard_the_certificate_would_fall_under_gamma():
    goals, pages = phases(100, (1200, 10.0, 1.0))
    certificates = []
    for gamma in (0, 0.8):
        books = run(goals, pages, gamma, pacing="even").books
        certificates.append(books.objective / proof.upper_bound(books))
    assert certificates[0] < 0.7 and certificates[1] >= 0.8


@settings(max_examples=30)
@given(instances(most_goal=3, most_pages=60, slots=3), st.sampled_from([0.8, 0.95, 1.0]))
def test_the_guarantee_holds_on_pages(instance, gamma):
    bound = reference.page_optimum(*instance, scale=reference.weight)
    assert earned(run(*instance, gamma)) >= gamma * bound - 1e-4


def test_a_contract_with_no_end_follows_the_paper():
    goals, pages = random_instance(1, {"a": 40, "b": 15}, 300)
    engine = engine_for(contracts_for(goals), policy="adaptive")
    outcomes = [serve_page(engine, page, 1e9 + 600 * n) for n, page in enumerate(pages)]
    assert outcomes == reference.algorithm_4(goals, pages)


def test_bids_under_the_floor_teach_it_nothing():
    goals, pages = random_instance(2, {"a": 200, "b": 90}, 1500)
    told, blind = (engine_for(contracts_for(goals, **FLIGHT), policy="adaptive") for _ in "12")
    for number, ((values, bid),) in enumerate(pages):
        now = START.timestamp() + WEEK * number / len(pages)
        quote = told.quote(view_of([(values, bid)]), now)
        told.settle(quote, offers := held_offers(quote))
        serve_page(blind, [(values, bid if offers else None)], now)
    assert told.policy.learner.repricings > 50
    assert bytes(told.policy.learner) == bytes(blind.policy.learner)


def replayed(kind, policy="adaptive", rows=8000, settings=(), **terms):
    sample = KINDS[kind](rows, 5, 7)
    goals = {f"c{at}": goal for at, goal in enumerate(sample.goals)}
    times = START.timestamp() + sample.moments * WEEK
    trace = ArrayTrace(sample.bids, sample.values, list(goals), times=times, pages=sample.pages)
    early = dict.fromkeys(goals, 0)

    def count(decision):
        for ad in decision["ads"]:
            if ad["contract"] and decision["time"] < START.timestamp() + WEEK / 2:
                early[ad["contract"]] += 1

    config = {"contracts": contracts_for(goals, **FLIGHT, **terms), **dict(settings)}
    report = replay(trace, config, policy, on_decision=count).report
    return report, [early[a] / n for a, n in goals.items()]


@pytest.mark.parametrize("kind", ["steady", "day-night", "pages"])
def test_it_paces_and_comes_close_to_the_optimum(kind):
    report, halfway = replayed(kind)
    assert report["share_of_optimum"] > 0.985
    assert halfway == pytest.approx([0.5] * 5, abs=0.1)


def test_under_drift_it_beats_the_paper():
    papers = replayed("drift", "primal-dual")[0]["revenue"]
    assert replayed("drift")[0]["revenue"] > papers
    assert replayed("drift", pacing="asap")[0]["revenue"] > papers


def test_a_high_shortfall_cost_gets_contracts_delivered():
    report, _ = replayed("steady", shortfall_cpm=50.0)
    assert all(row["delivered"] >= 0.99 * row["impressions"] for row in report["contracts"])
    goal = sum(row["impressions"] for row in report["contracts"])
    assert report["objective"] == pytest.approx(
        report["revenue"] + goal * 0.05 - report["shortfall_cost"]
    )


def test_flat_values_and_no_bids_are_paced_too():
    engine = engine_for(
        [contract(impressions=500, **FLIGHT)], policy="adaptive", adaptive={"gamma": 0}
    )
    for number in range(5000):
        serve_page(engine, [(None, None)], START.timestamp() + WEEK * number / 5000)
        if number == 2500:
            assert engine.books.delivered[0] == pytest.approx(250, abs=50)
    assert engine.books.delivered[0] == 500


def test_a_forecast_gives_prices_from_the_first_pages_on(tmp_path):
    draw, earlier = random.Random(1), START - timedelta(days=7)
    rows = [
        f"{earlier.timestamp() + n * WEEK / 4000},{draw.uniform(0, 4):.4f}" for n in range(4000)
    ]
    (tmp_path / "before.csv").write_text("\n".join(["time,bid", *rows]))
    rows = [f"{START.timestamp() + n},9" for n in range(30)]
    (tmp_path / "now.csv").write_text("\n".join(["time,bid", *rows]))

    reserves = []
    for adaptive in ({}, {"forecast": str(tmp_path / "before.csv")}):
        config, decisions = (
            {"contracts": [contract(impressions=1000, **FLIGHT)], "adaptive": adaptive},
            [],
        )
        replay(
            TraceFile(tmp_path / "now.csv", Config()),
            config,
            "adaptive",
            on_decision=decisions.append,
        )
        reserves.append(decisions[-1]["ads"][0]["reserve"])
    # It needs a quarter of the slots, and a quarter of the bids lie under 1.
    assert reserves == pytest.approx([4 * reference.weight(20), 1.0], abs=0.2)


def test_what_was_learned_follows_contracts_through_saving_and_reordering():
    goals, pages = random_instance(3, {"a": 200, "b": 30}, 800)
    learner = run(goals, pages, 0.8, share_of_flight=0.5).policy.learner
    restored = Learner(bytes(learner))
    restored.follow(
        engine_for(contracts_for({"new": 1, "b": 30, "a": 200}, **FLIGHT)).books.catalog
    )
    assert np.isfinite(learner.prices).all()
    np.testing.assert_array_equal(restored.prices, [np.nan, *learner.prices[::-1]])


def test_what_the_first_release_learned_carries_over():
    """The file is its state after three days of 1 slot an hour until noon UTC and 9 after it."""
    learner = Learner(Path(__file__).with_name("learner_format_1.msgpack").read_bytes())
    engine = engine_for(contracts_for({"b": 70, "a": 140}, **FLIGHT), policy="adaptive")
    engine.policy.learner, catalog, now = learner, engine.books.catalog, START.timestamp()
    learner.follow(catalog)
    assert learner.prices[::-1] == pytest.approx([0, 1999980], abs=1)
    by_noon, by_midnight = learner.traffic.profile.forecast(now).until(now + DAY * np.r_[0.5, 1])
    assert (by_noon, by_midnight) == pytest.approx((12, 120), abs=12)
    assert len(learner.traffic.sample) == 360
    found = decode(learner.traffic.sample.audiences[0]).candidates(catalog)
    assert dict(zip(found.positions, found.values, strict=True)) == {0: 6e6, 1: 4e6}
    for number in range(30):
        serve_page(engine, [({"a": 4.0, "b": 6.0}, 1.0)], now + 60 * number)
    assert learner.repricings and np.isfinite(learner.prices).all()


def test_a_contract_that_never_ends_leaves_the_others_paced():
    never = {"start": START, "end": datetime(9999, 12, 31, tzinfo=UTC)}
    engine = engine_for(
        [contract("a", 300, **FLIGHT), contract("b", 10**9, **never), contract("c", end=END)],
        policy="adaptive",
    )
    draw = random.Random(1)
    for number in range(1000):
        serve_page(engine, [(None, draw.uniform(0, 3))], START.timestamp() + WEEK * number / 1000)
    assert engine.books.delivered[[0, 2]].tolist() == [300, 10]
