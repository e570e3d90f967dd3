"""What past slots offer a draft, given their hidden bids and values."""

from msgspec.structs import replace

from tests.support.forecasts import A_WEEK, NEWS, ask, near, traffic, week


def test_hidden_bids_are_estimated_and_bounded():
    answer = ask(week(goal=336, **NEWS), visits=traffic(floor=2.5))
    assert answer["hidden_bids"] == near(0.5)
    assert answer["break_even_range"] == [near(0), near(2.5)]
    assert 0.3 < answer["break_even_cpm"] < 2.4


def test_values_bar_a_draft_only_if_they_know_it():
    visits = list(traffic())
    for visit in visits:
        values = {"signed": 5.0} if visit.view.targeting["section"] == "news" else {}
        visit.view = replace(visit.view, slots=[replace(visit.view.slots[0], values=values)])
    assert ask(week("signed"), visits=visits)["matched"] == near(A_WEEK / 2)
    assert ask(week("new"), [week("signed")], visits)["matched"] == near(A_WEEK)
