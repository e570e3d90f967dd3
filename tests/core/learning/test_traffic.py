"""The expected volume of slots, by hour, day and week."""

import pytest

from adserver.core.calendar import HOUR
from adserver.core.learning.traffic import TrafficProfile
from tests.support.flights import expected_slots


def profile_of(days, slots_in_hour):
    profile = TrafficProfile()
    for hour in range(24 * days):
        profile.record(hour * HOUR, (hour + 1) * HOUR, slots_in_hour(hour))
    return profile


def test_it_learns_day_and_night():
    profile = profile_of(3, lambda hour: 900 if hour % 24 >= 12 else 100)
    assert expected_slots(profile, 3, 3, 3.5, 4, 6) == pytest.approx(
        [1200, 10_800, 24_000], abs=500
    )


def test_it_learns_weekends():
    profile = profile_of(21, lambda hour: 600 if hour // 24 % 7 >= 5 else 1000)
    assert expected_slots(profile, 21, 21, 26, 28) == pytest.approx([120_000, 28_800], rel=0.15)


@pytest.mark.parametrize("factor", [0, 8])
def test_a_spike_or_an_outage_is_expected_to_pass(factor):
    profile = profile_of(8, lambda hour: 1000 * (factor if hour >= 24 * 8 - 5 else 1))
    next_hour, _, next_week = expected_slots(profile, 8, 8, 8 + 1 / 24, 10, 17)
    assert next_hour == pytest.approx(1000 * factor, rel=0.15, abs=150)
    assert next_week == pytest.approx(168_000, rel=0.05)


def test_a_change_that_lasts_is_believed():
    profile = profile_of(6, lambda hour: 10_000 if hour >= 72 else 20)
    assert expected_slots(profile, 6, 8, 15) == pytest.approx([1_680_000], rel=0.4)
