"""Times as logs write them, and the hour that repeats in autumn."""

from datetime import UTC, datetime

import pytest

from adserver import Config
from tests.support.traces import T


def test_a_late_row_in_the_repeated_hour_is_not_moved_an_hour(read_log):
    clocks = "02:10:05", "02:10:00", "02:59:59", "02:00:01", "02:59:58", "02:00:00", "02:30:00"
    log = "time,bid\n" + "".join(f"2026-10-25 {clock},\n" for clock in clocks)
    two = datetime(2026, 10, 25, tzinfo=UTC).timestamp()
    seconds = [visit.time - two for visit in read_log(log, {"timezone": "Europe/Vienna"})]
    assert seconds == [600, 605, 3598, 3599, 3600, 3601, 5400]


@pytest.mark.parametrize(
    ("cell", "fraction"),
    [
        ("20260313083000738", 0.738),
        ("20260313083000", 0),
        ("202603130830", 0),
        ("13/Mar/2026:09:30:00 +0100", 0),
        ("2026-03-13 08:30:00.5 UTC", 0.5),
    ],
)
def test_times_as_logs_write_them(read_log, cell, fraction):
    assert read_log(f"time,bid\n{cell},")[0].time == pytest.approx(T + fraction, abs=1e-6)


def test_local_times_pass_through_the_end_of_summer_time(read_rows):
    rows = "".join(f"2026-10-25 {clock},1\n" for clock in ("01:50", "02:30", "02:10", "03:00"))
    seconds = [row[0] for row in read_rows("time,bid\n" + rows, Config(timezone="Europe/Vienna"))]
    assert [(second - seconds[0]) / 60 for second in seconds] == [0, 40, 80, 130]
