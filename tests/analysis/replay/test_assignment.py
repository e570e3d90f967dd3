"""The optimum's solver under a time limit."""

import pytest
from hypothesis import given, settings

from adserver.analysis.replay import assignment
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.replay import replay
from tests.support import reference
from tests.support.contracts import contract, contracts_for
from tests.support.engine import view_of
from tests.support.instances import instances


@settings(max_examples=40)
@given(instances(3, 6, slots=3))
def test_out_of_time_the_optimum_is_a_labelled_range_around_the_true_one(instance):
    goals, pages = instance
    rivals = {"c0": "x", "c1": "x"}
    trace = [Visit(None, view_of(each)) for each in pages]
    report = replay(trace, {"contracts": contracts_for(goals, rivals)}, optimum_seconds=0).report
    best = reference.page_optimum(goals, pages, rivals) / 1000
    assert report["optimum_at_least"] - 1e-9 <= best <= report["optimum"] + 1e-9
    assert not report["optimum_exact"] or report["optimum"] == pytest.approx(best)
    assert report["revenue"] >= report["bound"] - 1e-8


@pytest.mark.parametrize(("grace", "exact"), [(60, True), (-30, False)])
def test_a_large_program_is_solved_in_a_process_that_can_be_ended(monkeypatch, grace, exact):
    monkeypatch.setattr(assignment, "_SMALL_PROGRAM", 0)
    monkeypatch.setattr(assignment, "_GRACE_SECONDS", grace)
    rivals = [contract(name, impressions=1, advertiser="acme") for name in "ab"]
    trace = [Visit(None, PageView([Slot("1", bid=1), Slot("2", bid=1)]))]
    report = replay(trace, {"contracts": rivals}).report
    assert (report["optimum_exact"], report["optimum"]) == (exact, 0.005 if exact else 0.008)
