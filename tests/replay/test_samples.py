import csv
import json
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.analysis.replay import assignment
from adserver.analysis.traces.visit import Visit
from adserver.analysis.traces.writing import write_trace
from adserver.campaigns.inventory import PageView, Slot
from adserver.cli import main
from adserver.core.engine import Engine
from adserver.core.policies import POLICIES
from adserver.replay import replay
from tests.support import reference
from tests.support.in_process import contract, contracts_for, view_of
from tests.support.instances import instances
from tests.support.processes import write_config

DAY = 86_400
FLIGHT = {"start": "1970-01-01T00:00:00Z", "end": "1970-01-03T00:00:00Z"}


def page(bid=None, **targeting):
    return PageView([Slot("s", bid=bid)], targeting)


@settings(max_examples=60)
@given(instances(3, 4, slots=3), st.sampled_from([{}, {"c0": "x", "c1": "x"}]), st.randoms())
def test_a_weight_is_that_many_page_views(instance, rivals, draw):
    goals, pages = instance
    weights = [draw.randint(1, 3) for _ in pages]
    repeated = [each for each, weight in zip(pages, weights, strict=True) for _ in range(weight)]
    config = {"contracts": contracts_for(goals, rivals)}
    sample = replay(
        [Visit(None, view_of(p), w) for p, w in zip(pages, weights, strict=True)], config
    )
    whole = replay([Visit(None, view_of(each)) for each in repeated], config)
    best = reference.page_optimum(goals, repeated, rivals) / 1000
    assert sample.optimum == pytest.approx(best, abs=1e-9)
    for key in ("revenue", "pages", "slots", "exchange", "upper_bound"):
        assert sample.report[key] == whole.report[key]


def test_fractions_of_a_page_view_add_up():
    report = replay(
        [Visit(None, page(2), 1.4)] * 100 + [Visit(None, page(2), 0.25)] * 40, {}
    ).report
    assert (report["pages"], report["sampled_pages"]) == (150, 140)
    assert report["revenue"] == report["optimum"] == 0.3


@pytest.mark.parametrize("policy", POLICIES)
def test_heavy_visits_fill_a_goal_exactly_in_steps_that_do_not_grow(policy, monkeypatch):
    quotes, quote = [], Engine.quote
    monkeypatch.setattr(Engine, "quote", lambda *a, **k: quotes.append(1) or quote(*a, **k))
    config = {"contracts": [contract(impressions=100_003, cpm=8, pacing="even", **FLIGHT)]}
    for weight in (50_000, 50_000_000):
        quotes.clear()
        trace = [Visit(hour * 3600 + 3599.0, page(0.01), weight) for hour in range(48)]
        result = replay(trace, config, policy)
        row = result.report["contracts"][0]
        assert 98_000 < row["delivered"] <= 100_003
        assert result.report["exchange"]["impressions"] == 48 * weight - row["delivered"]
        assert result.optimum == pytest.approx(
            (100_003 * 8 + (48 * weight - 100_003) * 0.01) / 1000
        )
        assert len(quotes) < 1200


def test_weights_that_vary_by_hour_earn_what_the_whole_traffic_does():
    draw = random.Random(1)
    sample = [
        Visit(n * DAY / 200, page(round(draw.uniform(0, 3), 2), k=n % 2), 30 if n % 200 < 80 else 2)
        for n in range(400)
    ]
    whole = [Visit(visit.time, visit.view) for visit in sample for _ in range(visit.weight)]
    wide = contract("wide", impressions=2000, pacing="even", **FLIGHT)
    config = {
        "contracts": [wide, contract("narrow", impressions=1000, targeting={"k": 1}, **FLIGHT)]
    }
    policies = ["primal-dual", "waterfall", "even"]
    ours, theirs = replay(sample, config, policies), replay(whole, config, policies)
    assert ours.optimum == theirs.optimum
    assert ours.report["paced_optimum"] == theirs.report["paced_optimum"]
    for name in policies:
        assert ours.reports[name]["revenue"] == pytest.approx(theirs.reports[name]["revenue"], 0.01)


def test_a_sponsor_has_its_share_of_a_few_heavy_visits():
    sponsor = {"id": "s", "share_of_voice": 0.3, "flat_fee": 10}
    config = {"contracts": [sponsor, contract(impressions=1000)]}
    report = replay([Visit(None, page(1), weight) for weight in (50_000, 7, 20_000)], config).report
    assert report["pages"] == report["contracts"][0]["matched_pages"] == 70_007
    assert report["contracts"][0]["sponsored_pages"] == pytest.approx(21_002, rel=0.02)
    assert report["revenue"] <= report["optimum"]


@pytest.mark.parametrize("visit", [Visit(0.0, page(), 5), Visit(0.0, page(), 1, [0.0])])
def test_a_sample_does_not_starve_a_contract_with_a_frequency_cap(visit):
    capped = contract(impressions=3, frequency_cap={"impressions": 1})
    result = replay([visit] * 3, {"contracts": [capped]})
    assert result.report["contracts"][0]["delivered"] == 3
    assert ["frequency caps of 'a' are not applied" in each for each in result.warnings] == [True]


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl.gz"])
def test_hidden_bids_are_priced_in_every_report(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    visits = [
        Visit(None, page(3), 100, [1.0]),
        Visit(None, page(), 200, [2.0]),  # Under 2.
        Visit(None, page(), 400, [0.4]),  # Under the minimum floor, so it could never sell.
        Visit(None, page(), 800, [0.0]),  # No bid at all.
        Visit(None, page(), 10, [math.inf]),  # Not offered: taken to be up to 3.
        Visit(None, page(k="x"), 50, [1.0]),  # The contract's floor is higher still.
    ]
    with (tmp_path / name).open("wb") as file:
        write_trace(visits, file, name)
    wanted = contract(impressions=1000, cpm=10, targeting={"k": "x"})
    write_config(tmp_path / "c.toml", contracts=[wanted], auction={"min_floor": 0.5})

    assert main(["replay", name, "--config", "c.toml", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["revenue"] == report["optimum"] == 0.8
    assert report["hidden_bids"] == {
        "slots": 660,
        "unoffered_slots": 10,
        "open_slots": 210,
        "at_stake": 0.43,
        "optimum_at_most": 1.23,
    }
    assert (
        main(["replay", name, "--config", "c.toml", "--html", "r.html", "--decisions", "d.csv"])
        == 0
    )
    rows = list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))
    assert sum(int(row["weight"]) for row in rows if row["bid_hidden"] == "true") == 660
    for shown in (capsys.readouterr().out, (tmp_path / "r.html").read_text()):
        assert "might have paid up to 0.4300 USD" in shown
        assert "the optimum is from 0.8000 to 1.2300" in shown


def test_with_no_bid_ever_seen_nothing_bounds_a_slot_that_was_not_offered():
    hidden = replay([Visit(None, page(), 1, [math.inf])], {}).report["hidden_bids"]
    assert hidden["at_stake"] is hidden["optimum_at_most"] is None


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
