"""The adaptive policy keeps its guarantee, and fills and paces contracts."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.analysis.traces.generate import KINDS
from adserver.analysis.traces.month import START
from adserver.campaigns.inventory import PageView, Slot
from adserver.core import proof
from adserver.core.schedule import LEAD, STEPS
from adserver.replay import ArrayTrace, replay
from tests.support import reference
from tests.support.contracts import contract, contracts_for
from tests.support.engine import earned, engine_for, serve_page
from tests.support.flights import (
    DAY,
    WEEK,
    WEEK_FLIGHT,
    ZERO,
    adaptive,
    assert_paced,
    best_revenue,
    by_midnight,
    flight,
    run_adaptive,
    serve,
)
from tests.support.flights import visits as traffic_of
from tests.support.instances import example_1, instances, random_instance, upper_triangular

VOLUMES = {
    "steady": lambda day: 1,
    "quiet nights": lambda day: 1.6 if 0.3 < day % 1 < 0.85 else 0.25,
    "a quiet weekend": lambda day: 0.6 if day >= 5 else 1.15,
    "a news spike": lambda day: 6 if 2.4 < day < 2.8 else 1,
}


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
    assert earned(run_adaptive(goals, pages, gamma, share_of_flight)) >= gamma * bound - 1e-3


def test_without_the_guard_the_certificate_would_fall_under_gamma():
    goals, pages = phases(100, (1200, 10.0, 1.0))
    certificates = []
    for gamma in (0, 0.8):
        books = run_adaptive(goals, pages, gamma, pacing="even").books
        certificates.append(books.objective / proof.upper_bound(books))
    assert certificates[0] < 0.7 and certificates[1] >= 0.8


@settings(max_examples=30)
@given(instances(most_goal=3, most_pages=60, slots=3), st.sampled_from([0.8, 0.95, 1.0]))
def test_the_guarantee_holds_on_pages(instance, gamma):
    bound = reference.page_optimum(*instance, scale=reference.weight)
    assert earned(run_adaptive(*instance, gamma)) >= gamma * bound - 1e-4


def test_a_contract_with_no_end_follows_the_paper():
    goals, pages = random_instance(1, {"a": 40, "b": 15}, 300)
    engine = engine_for(contracts_for(goals), policy="adaptive")
    outcomes = [serve_page(engine, page, 1e9 + 600 * n) for n, page in enumerate(pages)]
    assert outcomes == reference.algorithm_4(goals, pages)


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

    config = {"contracts": contracts_for(goals, **WEEK_FLIGHT, **terms), **dict(settings)}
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
        [contract(impressions=500, **WEEK_FLIGHT)], policy="adaptive", adaptive={"gamma": 0}
    )
    for number in range(5000):
        serve_page(engine, [(None, None)], START.timestamp() + WEEK * number / 5000)
        if number == 2500:
            assert engine.books.delivered[0] == pytest.approx(250, abs=50)
    assert engine.books.delivered[0] == 500


@pytest.mark.parametrize("name", VOLUMES)
def test_it_paces_from_the_cheapest_slots(name):
    engine, traffic = adaptive(flight(impressions=1000)), traffic_of(volume=VOLUMES[name])
    assert_paced(by_midnight(engine, traffic)[0])
    assert earned(engine) > 0.985 * best_revenue(traffic, 1000)


@pytest.mark.parametrize(("bid", "fills"), [(4.3, True), (5.5, False)])
def test_to_fill_it_outbids_its_own_cpm_by_a_little(bid, fills):
    engine = adaptive(flight(impressions=300))
    serve(engine, [(now, PageView([Slot("top", bid=bid)])) for now, _ in traffic_of(a_day=200)])
    assert engine.books.delivered[0] == 300 if fills else engine.books.delivered[0] < 30


@pytest.mark.parametrize("bid", [None, 0.0, 1.0, 3.9])
def test_a_flat_cpm_never_passes_its_limit_and_fills_whatever_the_bid(bid):
    engine = adaptive(flight(impressions=500))
    for now, _ in traffic_of(a_day=300):
        serve(engine, [(now, PageView([Slot("top", bid=bid)]))])
        assert engine.books.delivered[0] <= 500 * ((now - ZERO) / (7 * DAY) + LEAD / STEPS) + 1
    assert engine.books.delivered[0] == 500


def test_a_lightly_sold_site_is_not_left_to_the_forced_steps_of_the_guarantee():
    engine, traffic = adaptive(flight(cpm=6.0)), traffic_of()
    assert_paced(by_midnight(engine, traffic)[0])
    assert earned(engine) > 0.99 * best_revenue(traffic, 700, cpm=6.0)
