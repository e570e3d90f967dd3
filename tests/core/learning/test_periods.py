"""Delivery of contracts with dayparts."""

import numpy as np
import pytest

from tests.support.flights import adaptive, assert_paced, by_midnight, flight
from tests.support.flights import visits as traffic_of


@pytest.mark.parametrize("days", [["mon", "tue", "wed", "thu", "fri"], ["mon", "tue"], ["sun"]])
def test_the_schedule_counts_only_the_dayparts(days):
    terms = flight(impressions=120 * len(days), dayparts=[{"days": days, "start": "09:00"}])
    engine = adaptive(terms, flight("b"), timezone="Europe/Vienna")
    parted, other = by_midnight(engine, traffic_of())
    open_days = [day in days for day in ("mon", "tue", "wed", "thu", "fri", "sat", "sun")]
    assert_paced(parted, np.cumsum(open_days) / len(days))
    assert_paced(other)
