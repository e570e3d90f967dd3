"""Weekends, spikes and lasting changes in the volume of traffic."""

import pytest
from msgspec.structs import replace

from tests.support.flights import DAY
from tests.support.forecasts import A_WEEK, NOW, ask, near, traffic, week


def test_weekends_and_a_spike():
    def uneven():
        for visit in traffic(21):
            day = int((visit.time - NOW) // DAY)
            visit.weight = 800 if day == -12 else 40 if day % 7 >= 5 else 100
            yield visit

    days = [day["matched"] / 192 for day in ask(week(), visits=uneven())["days"]]
    assert days == [near(weight, 0.2) for weight in (100, 100, 100, 100, 100, 40, 40)]


def scaled(days, factor):
    """`factor` takes the day, where 0 is the coming Monday."""
    return [replace(v, weight=100 * factor((v.time - NOW) // DAY)) for v in traffic(days)]


@pytest.mark.parametrize("days", [7, 14])
@pytest.mark.parametrize("weekend", [0.1, 2.5])
def test_a_regular_week_is_forecast_as_it_was(days, weekend):
    answer = ask(week(), visits=scaled(days, lambda day: weekend if day % 7 >= 5 else 1))
    by_day = [day["matched"] / 19_200 for day in answer["days"]]
    assert by_day == [near(1)] * 5 + [near(weekend)] * 2


@pytest.mark.parametrize("factor", [0.1, 50])
def test_a_lasting_change_is_followed(factor):
    answer = ask(week(), visits=scaled(21, lambda day: factor if day >= -5 else 1))
    assert answer["matched"] == near(100 * factor * A_WEEK, 0.05)
