"""Histories with stray rows or coarse times."""

import pytest
from msgspec.structs import replace

from adserver.errors import ConflictError
from tests.support.flights import DAY
from tests.support.forecasts import A_WEEK, ask, near, traffic, week


def test_a_stray_old_row_changes_nothing_and_is_no_history():
    visits = list(traffic())
    stray = replace(visits[0], time=0.0)
    assert ask(week(), visits=[stray, *visits])["matched"] == near(A_WEEK)
    with pytest.raises(ConflictError, match="too little history"):
        ask(week(), visits=[stray, *visits[-120:]])


@pytest.mark.parametrize("unit", [3600, DAY])
def test_times_cut_to_the_hour_or_the_day(unit):
    visits = [replace(visit, time=visit.time // unit * unit) for visit in traffic()]
    answer = ask(week(dayparts=[{"start": "09:00", "end": "17:00"}]), visits=visits)
    assert answer["matched"] == near(A_WEEK / 3)
    assert ("no times of day" in " ".join(answer["notes"])) == (unit == DAY)
