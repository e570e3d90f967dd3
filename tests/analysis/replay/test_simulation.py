"""Policies on visits that each stand for many page views."""

import random

import pytest

from adserver.analysis.traces.visit import Visit
from adserver.core.engine import Engine
from adserver.core.policies import POLICIES
from adserver.replay import replay
from tests.support.contracts import contract
from tests.support.traces import page

DAY = 86_400
FLIGHT = {"start": "1970-01-01T00:00:00Z", "end": "1970-01-03T00:00:00Z"}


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
