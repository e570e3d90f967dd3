"""Forecasts through clock changes and gaps in the history."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from tests.support.contracts import contract
from tests.support.forecasts import A_WEEK, ask, near, traffic, week, without

VIENNA = ZoneInfo("Europe/Vienna")


def breakfast_readers(until):
    """Two weeks with 40 page views from 08:00 to 09:00 by the local clock, and 2 in other hours."""
    view = PageView([Slot("top", ["300x250"], bid=1.0)])
    for hour in range(-14 * 24, 0):
        start = until.timestamp() + 3600 * hour
        count = 40 if datetime.fromtimestamp(start, VIENNA).hour == 8 else 2
        for number in range(1, count + 1):
            yield Visit(start + 3600 * number / count - 1e-3, view)


@pytest.mark.parametrize("today", ["2026-03-16", "2026-03-27", "2026-03-30", "2026-10-27"])
def test_readers_keep_their_hours_when_the_clocks_change(today):
    now = datetime.fromisoformat(today).replace(tzinfo=VIENNA)
    flight = {"start": now.isoformat(), "end": (now + timedelta(days=7)).isoformat()}
    draft = contract(dayparts=[{"start": "08:00", "end": "09:00"}], **flight)
    answer = ask(draft, visits=breakfast_readers(now), timezone="Europe/Vienna")
    assert answer["matched"] == near(7 * 40, 0.05)


@pytest.mark.parametrize(("days", "first", "last"), [(7, -5, -3), (14, -5, -3), (28, -25, -3)])
def test_a_gap_is_not_taken_for_a_quiet_time(days, first, last):
    answer = ask(week(), visits=without(first, last, traffic(days)))
    assert answer["matched"] == near(A_WEEK)
    assert answer["matched_range"][1] < 1.5 * A_WEEK
    assert answer["history_days"] == days - (last - first)
    assert f"{last - first}.0 days without a page view" in " ".join(answer["notes"])


def test_a_site_that_closes_every_weekend_has_no_gaps():
    open_days = without(-9, -7, without(-16, -14, traffic(19)))
    answer = ask(week(first=0, last=7), visits=without(-2, -0.01, open_days))
    assert answer["matched"] == near(5 * 192, 0.1)
    assert answer["history_days"] == 19
