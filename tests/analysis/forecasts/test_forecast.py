"""What a forecast answers: availability, break-even prices and risks."""

import pytest

from adserver import InvalidInputError
from adserver.analysis.forecasts.forecast import from_trace
from adserver.analysis.forecasts.request import ForecastRequest, read_draft
from adserver.config.loading import as_config
from adserver.errors import ConflictError
from tests.support.forecasts import NEWS, SPORT, ask, near, traffic, week


def test_with_nothing_signed_a_draft_gets_the_cheapest_slots():
    answer = ask(week(goal=252, **NEWS))  # 168 slots at a bid of 1, and 84 at 2.
    assert (answer["matched"], answer["available"]) == (near(672), near(672))
    assert answer["break_even_cpm"] == near((168 + 2 * 84) / 252)
    assert answer["displaced"] == near(0.336)
    assert [day["matched"] for day in answer["days"]] == [near(96)] * 7
    assert answer["days"][0]["day"] == "2026-03-16"
    low, high = answer["matched_range"]
    assert 550 < low < answer["matched"] < high < 800


def test_taking_more_than_is_available_costs_what_signed_contracts_pay():
    answer = ask(week(goal=100, **NEWS), [week("full", 672, **NEWS)])
    assert answer["available"] <= 5
    assert answer["break_even_cpm"] == near(10, 0.05)
    assert answer["contracts"][0]["projected_with_draft"] == near(572)
    assert any("are available" in note for note in answer["notes"])


def test_each_reason_for_risk():
    signed = [
        week("fine", 50, 7, 14),
        week("niche", 900, **NEWS),
        week("cheap", 400, 14, 21, cpm=1.5),
        week("rich", 500, cpm=20, **SPORT),
        week("crowded", 300, **SPORT),
    ]
    found = {row["id"]: (row["projected"], row["reason"]) for row in ask(None, signed)["contracts"]}
    assert found == {
        "fine": (50, None),
        "niche": (near(672), "audience"),
        "cheap": (near(336), "outbid"),
        "rich": (500, None),
        "crowded": (near(172, 0.05), "contention"),
    }


def test_what_cannot_be_forecast_is_said():
    with pytest.raises(ConflictError, match="too little history"):
        ask(week(), visits=list(traffic())[-150:])
    with pytest.raises(ConflictError, match="too little history"):
        ask(week(), visits=[])
    with pytest.raises(InvalidInputError, match="end: has passed"):
        ask(week(first=-3, last=-1))
    question = ForecastRequest.from_config(as_config({}), 0, read_draft('{"impressions": 5}'))
    answer = from_trace(question, traffic(2))
    assert answer["matched"] == near(30 * 192)
    assert len(answer["notes"]) == 3  # A short history, no end, and no creative.
