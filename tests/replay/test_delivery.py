"""Filled contracts, points off even, the verdict, and the generated month."""

from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from adserver import load_config
from adserver.analysis.replay.text_report import text_report
from adserver.analysis.replay.verdict import verdict
from adserver.analysis.traces.month import month
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.replay import ArrayTrace, TraceFile, replay
from adserver.web.html.replay_report import html_report
from tests.support.flights import DAY, ZERO, flight
from tests.support.in_process import contract


def hourly(contracts, hours, policies="waterfall", **settings):
    """A slot for each contract at half past each of these hours."""
    ids = [each["id"] for each in contracts]
    times = np.repeat(ZERO + 1800 + 3600 * np.array(hours), len(ids))
    values = np.tile(np.where(np.eye(len(ids)), 4.0, np.nan), (len(hours), 1))
    trace = ArrayTrace(np.ones(len(times)), values, ids, times=times)
    return replay(trace, {"contracts": contracts, **settings}, policies)


def test_filled_and_off_even():
    # At 24 a day over 4 days, the largest gaps are 3/4, 1/2, 1/97 and 1/2.
    goals = {"a": 24, "b": 48, "c": 97, "d": 192}
    contracts = [flight(a, n, days=4) for a, n in goals.items()]
    others = [flight("paused", status="paused"), contract("undated", 96)]
    report = hourly([*contracts, *others], range(96)).report
    assert (report["filled"], report["off_even"]) == (3 / 5, 0.5)
    assert hourly(contracts[2:3], range(96)).report["off_even"] == pytest.approx(1 / 97)


def test_midnights_are_local():
    # It is full after 6 hours. Midnight comes after 15 hours in Tokyo.
    for zone, hours in (("UTC", 24), ("Asia/Tokyo", 15)):
        report = hourly([flight(impressions=6, days=4)], range(96), timezone=zone).report
        assert report["off_even"] == pytest.approx(1 - hours / 96)


def test_a_trace_that_stops_is_not_blamed_for_the_rest_of_the_flight():
    assert hourly([flight(impressions=96, days=4)], range(30)).report["off_even"] == 0


def test_without_times_or_contracts_there_is_nothing_to_measure():
    result = replay(ArrayTrace([1.0], np.zeros((1, 0)), []), {}, ["adaptive", "feedback"])
    assert (result.report["filled"], result.report["off_even"]) == (None, None)
    assert text_report(result).startswith(
        "Use adaptive on this traffic: it earns as much as feedback.\n"
    )


def reports(**measures):
    keys = "objective", "filled", "off_even"
    return {a: {"policy": a, **dict(zip(keys, m, strict=True))} for a, m in measures.items()}


def test_the_verdict_weighs_delivery_and_compares_with_feedback():
    found = reports(greedy=(101, 0.5, 0.4), adaptive=(99, 1, 0.05), feedback=(90, 0.6, 0.08))
    assert verdict(found) == (
        "Use adaptive on this traffic: it earns 10.0% more than feedback, fills 100% of contracts "
        "against 60% and is 5.0 points off even delivery against 8.0."
    )
    del found["feedback"]
    assert "it earns 2.0% less than greedy" in verdict(found)
    assert verdict(reports(even=(70, 1, 0), feedback=(90, 0.6, 0.08))).startswith("Use feedback")
    assert verdict(reports(even=(70, 1, 0))).startswith("Only even ran")


def test_both_reports_open_with_the_verdict_and_show_the_paced_optimum():
    result = hourly([flight(impressions=48, days=4)], range(96), ["waterfall", "adaptive"])
    text, html = text_report(result), html_report(result, "t", "UTC")
    assert text.startswith("Use adaptive") and text.splitlines()[0] in html
    for report in (text, html):
        assert "binds adaptive: optimum 0.2400" in report and "binds waterfall" not in report


def test_a_sponsorship_adds_its_fee_to_both_sides_and_has_no_goal_to_fill():
    sponsor = {"id": "s", "share_of_voice": 0.25, "flat_fee": 2.0}
    sponsor |= {key: flight(days=1)[key] for key in ("start", "end", "creatives")}
    visits = [Visit(ZERO + DAY * n / 40, PageView([Slot("top", bid=1.0)])) for n in range(41)]
    result = replay(visits, {"contracts": [sponsor, contract(impressions=5)]}, "waterfall")
    best = 2.0 + (5 * 4 + (41 - 10 - 5) * 1) / 1000
    assert (result.report["revenue"], result.optimum) == pytest.approx((best, best))
    assert (result.report["share_of_optimum"], result.report["filled"]) == (1, 1)
    assert "2.0460" in text_report(result) and "2.05" in html_report(result, "t", "UTC")


def test_labels_that_miss_only_by_case_are_pointed_out():
    visits = [Visit(None, PageView([Slot("top")], {"region": "North"}))]
    result = replay(visits, {"contracts": [contract(targeting={"region": "north"})]})
    assert any("North" in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    folder, sample = tmp_path_factory.mktemp("month"), month(20_000, 20, 3)
    (folder / "m.toml").write_text(sample.configuration())
    with (folder / "m.csv").open("wb") as file:
        sample.write_trace(file, compressed=False)
    config = load_config(folder / "m.toml")
    return list(TraceFile(folder / "m.csv", config)), config


def test_a_generated_month_has_four_weeks_and_goals_that_can_all_be_met(generated):
    visits, config = generated
    assert 27.9 * DAY < visits[-1].time - visits[0].time < 28 * DAY
    assert len({each.start for each in config.contracts}) > 5
    hours = np.bincount([datetime.fromtimestamp(each.time, UTC).hour for each in visits])
    assert hours.max() > 2 * hours.min()
    dear = replace(config, contracts=[replace(c, cpm=1000.0) for c in config.contracts])
    rows = replay(visits, dear, "waterfall").report["contracts"]
    assert all(row["optimum_delivered"] == row["impressions"] for row in rows)


def test_on_a_generated_month_adaptive_beats_feedback(generated):
    ours, theirs = replay(*generated, ["adaptive", "feedback"], optimum=False).reports.values()
    assert ours["revenue"] > theirs["revenue"]
    assert ours["filled"] >= max(0.95, theirs["filled"])
    assert ours["off_even"] < 0.075
