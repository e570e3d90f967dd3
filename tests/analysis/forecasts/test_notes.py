"""What a forecast says of its own limits."""

import pytest

from tests.support.forecasts import NEWS, ask, near, traffic, week


def test_frequency_caps_need_a_user_and_are_otherwise_named():
    def half_known():
        for known, unknown in zip(traffic(user="u"), traffic(), strict=True):
            yield from (known, unknown)

    answer = ask(week(frequency_cap={"impressions": 1}, **NEWS), visits=half_known())
    assert (answer["matched"], answer["available"]) == (near(2 * 672), near(672))
    assert any("Frequency caps" in note for note in answer["notes"])


def test_a_draft_that_misses_by_its_spelling_is_told():
    notes = ask(week(targeting={"section": "News"}))["notes"]
    assert "the history has 'news' (ignore_case would match them)" in notes[-1]


@pytest.mark.parametrize(
    ("targeting", "hint"),
    [({"section": "sprot"}, "the history has 'sport'"), ({"sectoin": "sport"}, "is it 'section'?")],
)
def test_a_draft_that_nothing_fits_is_told_what_came_nearest(targeting, hint):
    assert hint in " ".join(ask(week(targeting=targeting))["notes"])
