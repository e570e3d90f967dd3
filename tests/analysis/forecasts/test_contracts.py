"""When and where a draft can run."""

from tests.support.forecasts import ask, near, traffic, week


def test_dayparts_follow_the_time_zone_and_sizes_have_to_fit():
    mornings = [{"days": ["mon", "tue"], "start": "08:30", "end": "12:00"}]
    answer = ask(week(dayparts=mornings), timezone="Asia/Tokyo", visits=traffic())
    # Monday 08:30 in Tokyo is half an hour before the flight, and again before its end.
    assert [day["matched"] for day in answer["days"]] == [
        near(n, 0.05) for n in (24, 28, 0, 0, 0, 0, 0, 4)
    ]
    answer = ask(week(creatives=[{"size": "728x90", "html": "<p>"}]))
    assert (answer["matched"], answer["available"], answer["break_even_cpm"]) == (0, 0, None)
