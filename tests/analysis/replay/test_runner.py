"""Whole replays: outside traces, sponsorships and memory."""

import json
import tracemalloc

import pytest

from adserver import load_config
from adserver.analysis.replay.text_report import text_report
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.replay import TraceFile, replay
from adserver.web.html.replay_report import html_report
from tests.support.contracts import contract
from tests.support.flights import DAY, ZERO, flight
from tests.support.processes import data_folder

TRACES = [f"pub{n}-{kind}" for n in (1, 2, 3, 5, 6) for kind in ("steady", "drift")]


@pytest.mark.parametrize("name", [*TRACES, "pub5-pages", "ipinyou-2259"])
def test_the_outside_traces(name):
    folder = data_folder() / "traces"
    expected, config = (
        json.loads((folder / "expected.json").read_text())[name],
        load_config(folder / f"{name}.toml"),
    )
    result = replay(TraceFile(folder / f"{name}.csv.gz", config), config)
    assert result.report["slots"] == expected["rows"]
    assert result.optimum == pytest.approx(expected["optimum"], rel=1e-7)
    assert result.bound <= result.report["revenue"] <= result.optimum
    if "primal_dual_revenue" in expected:
        assert result.report["revenue"] == pytest.approx(expected["primal_dual_revenue"], rel=1e-4)


def test_without_the_optimum_memory_does_not_grow_with_the_trace():
    def peak(rows):
        tracemalloc.start()
        trace = (Visit(None, PageView([Slot("s", bid=n % 5)])) for n in range(rows))
        replay(trace, {"contracts": [contract(impressions=10**6)]}, optimum=False)
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest

    assert peak(12_000) < peak(3000) + 60_000


def test_a_sponsorship_adds_its_fee_to_both_sides_and_has_no_goal_to_fill():
    sponsor = {"id": "s", "share_of_voice": 0.25, "flat_fee": 2.0}
    sponsor |= {key: flight(days=1)[key] for key in ("start", "end", "creatives")}
    visits = [Visit(ZERO + DAY * n / 40, PageView([Slot("top", bid=1.0)])) for n in range(41)]
    result = replay(visits, {"contracts": [sponsor, contract(impressions=5)]}, "waterfall")
    best = 2.0 + (5 * 4 + (41 - 10 - 5) * 1) / 1000
    assert (result.report["revenue"], result.optimum) == pytest.approx((best, best))
    assert (result.report["share_of_optimum"], result.report["filled"]) == (1, 1)
    assert "2.0460" in text_report(result) and "2.05" in html_report(result, "t", "UTC")
