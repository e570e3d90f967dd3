"""Days and dayparts around changes of the clocks."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from adserver.core.calendar import Daypart, day_of, end_of_day, open_hours, start_of_day

NIGHTS = [Daypart(["sat", "sun"], "22:00", "06:00"), Daypart(["tue"], "09:30", "12:00")]
# Around a change of the clocks: forward, back, at midnight, by half an hour, and with none.
WEEKS = [
    ("Europe/Vienna", "2026-03-25"),
    ("Europe/Vienna", "2026-10-21"),
    ("America/Santiago", "2026-09-02"),
    ("Australia/Lord_Howe", "2026-04-01"),
    ("Asia/Kolkata", "2026-03-25"),
]


def by_the_clock(time, zone):
    local = datetime.fromtimestamp(time, ZoneInfo(zone))
    day, clock = local.strftime("%a %H:%M").split()
    late = day in ("Sat", "Sun") and clock >= "22:00"
    early = day in ("Sun", "Mon") and clock < "06:00"
    return late or early or (day == "Tue" and "09:30" <= clock < "12:00")


def minutes_of(zone, first):
    start = datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone)).timestamp()
    return start + 60.0 * np.arange(10 * 24 * 60)


@pytest.mark.parametrize(("zone", "first"), WEEKS)
def test_dayparts_are_open_when_the_local_clock_says(zone, first):
    times = minutes_of(zone, first)
    expected = [by_the_clock(time, zone) for time in times]
    hours = open_hours(NIGHTS, zone)
    assert [hours.is_open(time) for time in times] == expected
    assert hours.are_open(times).tolist() == expected


@pytest.mark.parametrize(("zone", "first"), WEEKS)
def test_a_schedule_counts_the_minutes_in_which_a_contract_can_really_serve(zone, first):
    times = minutes_of(zone, first)
    is_open = np.array([by_the_clock(time, zone) for time in times])
    shares = np.linspace(0, 1, 51)
    knots = open_hours(NIGHTS, zone).times_at_shares(times[0], times[-1] + 60, shares)
    passed = [is_open[times < knot].sum() for knot in knots]
    assert passed == pytest.approx(shares * is_open.sum(), abs=1)


def test_the_share_of_each_utc_hour_follows_the_clock_of_now():
    hours = open_hours([Daypart(["thu"], "09:00", "10:00")], "Asia/Kolkata")
    shares = hours.share_by_utc_hour(1_772_452_800)
    assert dict(zip(np.flatnonzero(shares), shares[shares > 0], strict=True)) == {3: 0.5, 4: 0.5}


@pytest.mark.parametrize(
    ("zone", "day", "hours"),
    [
        ("Europe/Vienna", date(2026, 3, 29), 23),
        ("Europe/Vienna", date(2026, 10, 25), 25),
        ("America/Santiago", date(2026, 9, 6), 23),  # It has no 00:00.
        ("UTC", date(2026, 3, 29), 24),
    ],
)
def test_a_day_runs_from_one_local_midnight_to_the_next(zone, day, hours):
    zone = ZoneInfo(zone)
    start = start_of_day(day, zone)
    end = end_of_day(day, zone)
    assert end - start == hours * 3600
    days = [day_of(time, zone) for time in (start - 1, start, end - 1, end)]
    assert days == [day - timedelta(days=1), day, day, day + timedelta(days=1)]
