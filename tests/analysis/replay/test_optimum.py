"""The optimum in hindsight, against slow and obvious solvers."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver import Slot
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView
from adserver.replay import ArrayTrace, replay
from tests.support import reference
from tests.support.contracts import contract, contracts_for
from tests.support.engine import view_of
from tests.support.instances import instances, random_instance
from tests.support.pacing import FLIGHT, at


def run(goals, pages, rivals=None, **terms):
    trace = [Visit(None, view_of(page)) for page in pages]
    return replay(trace, {"contracts": contracts_for(goals, rivals, **terms)})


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


@given(instances())
def test_optimum_and_bound_match_an_assignment_solver(instance):
    best, result = reference.optimum(*instance), run(*instance)
    assert result.optimum == pytest.approx(sum(best.values()) / 1000, abs=1e-9)
    assert result.bound == pytest.approx(reference.bound(instance[0], best) / 1000, abs=1e-9)


@settings(max_examples=150)
@given(instances(3, 8, slots=4), st.sampled_from([{}, {"c0": "x", "c1": "x"}]))
def test_on_pages_the_optimum_is_the_best_valid_assignment(instance, rivals):
    result = run(*instance, rivals)
    assert result.optimum == pytest.approx(
        reference.page_optimum(*instance, rivals) / 1000, abs=1e-9
    )
    assert result.report["revenue"] >= result.bound - 1e-8


@settings(max_examples=30)
@given(instances())
def test_a_shortfall_cost_is_added_to_w_for_policy_and_optimum_alike(instance):
    goals, pages = instance
    raised = [[({a: w + 3 for a, w in values.items()}, bid)] for ((values, bid),) in pages]
    result = run(goals, pages, shortfall_cpm=3)
    outcomes = reference.algorithm_4(goals, raised)
    assert result.optimum == pytest.approx(sum(reference.optimum(goals, raised).values()) / 1000)
    assert result.report["objective"] == pytest.approx(
        reference.revenue(goals, raised, outcomes) / 1000
    )
    assert result.report["revenue"] == pytest.approx(
        reference.revenue(goals, pages, outcomes) / 1000
    )


def test_an_ended_contract_links_no_categories():
    link = contract("link", advertiser="a", category="banks", end="2026-01-01T00:00:00Z", cpm=0)
    config = {"contracts": [contract("a", category="cars"), contract("b", category="banks"), link]}
    page = PageView([Slot("1"), Slot("2")])
    result = replay([Visit(1.7e9, page), Visit(1.8e9, page)], config)
    assert result.report["revenue"] == result.optimum == 0.012
