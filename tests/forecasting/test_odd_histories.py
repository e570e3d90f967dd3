"""Histories with gaps or coarse times, and pages of several slots."""

import numpy as np
import pytest
from msgspec.structs import replace
from scipy.optimize import linprog
from scipy.sparse import csr_array, vstack

from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.errors import ConflictError
from tests.forecasting.test_forecast import DAY, NOW, ask, near, traffic, week

pytestmark = pytest.mark.filterwarnings("error")

A_WEEK = 7 * 192


def without(first, last, visits):
    return [visit for visit in visits if not first < (visit.time - NOW) / DAY < last]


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


def test_values_bar_a_draft_only_if_they_know_it():
    visits = list(traffic())
    for visit in visits:
        values = {"signed": 5.0} if visit.view.targeting["section"] == "news" else {}
        visit.view = replace(visit.view, slots=[replace(visit.view.slots[0], values=values)])
    assert ask(week("signed"), visits=visits)["matched"] == near(A_WEEK / 2)
    assert ask(week("new"), [week("signed")], visits)["matched"] == near(A_WEEK)


def test_a_sponsors_pages_are_closed_to_its_rivals():
    sponsor = week("sponsor", None, cpm=None, share_of_voice=0.25, category="cars")
    del sponsor["impressions"]
    for category, pages in ("cars", 0.75 * A_WEEK), ("food", A_WEEK):
        answer = ask(week(category=category), [sponsor], traffic(slots=3))
        assert answer["available"] == near(pages)


def test_a_draft_that_misses_by_its_spelling_is_told():
    notes = ask(week(targeting={"section": "News"}))["notes"]
    assert "the history has 'news' (ignore_case would match them)" in notes[-1]


@pytest.mark.parametrize(("alike", "goal"), [(1.0, 100), (0.7, 100), (0.7, 500), (0.0, 500)])
def test_pages_of_several_slots_against_a_linear_program(alike, goal):
    """A contract gets one slot a page, and the bids on a page are more or less `alike`."""
    random, pages, sizes = np.random.default_rng(1), 1008, ["300x250", "300x250", "728x90"]
    shocks = alike**0.5 * random.normal(size=(pages, 1))
    bids = np.exp(shocks + (1 - alike) ** 0.5 * random.normal(size=(pages, 3))).round(3)
    visits = [
        Visit(
            NOW - 600 * (2 * pages - n - 1) - 1,
            PageView([Slot(str(s), [sizes[s]], bid=bids.item(n % pages, s)) for s in range(3)]),
        )
        for n in range(2 * pages)
    ]
    both = [{"size": size, "html": "-"} for size in sizes[1:]]
    signed = [week("rival", 300, category="cars"), week("other", 400, cpm=3.0, creatives=both)]
    answer = ask(week(goal=goal, category="cars", creatives=both), signed, visits)

    page, slot, owner = np.indices((pages, 3, 3)).reshape(3, -1)
    gains = np.array([10.0, 3.0, 1000.0])[owner] - bids[page, slot]
    gains[(owner == 0) & (slot == 2)] = -1
    groups = page * 3 + slot, page * 2 + (owner == 1), owner
    sums = vstack([csr_array((np.ones(len(g)), (g, np.arange(len(g))))) for g in groups])
    alone, beside = (-linprog(-gains, sums, [1] * 5 * pages + [300, 400, n]).fun for n in (0, goal))
    assert answer["break_even_cpm"] == near((alone - beside) / goal + 1000, 0.1)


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
