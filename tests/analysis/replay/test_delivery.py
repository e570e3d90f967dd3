"""The share of contracts filled, and points off even delivery."""

import numpy as np
import pytest

from adserver.analysis.replay.text_report import text_report
from adserver.replay import ArrayTrace, replay
from tests.support.contracts import contract
from tests.support.flights import flight
from tests.support.traces import hourly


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
