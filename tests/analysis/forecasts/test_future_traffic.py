"""Sponsorships' share of the traffic to come, and its thinning."""

from adserver.analysis.forecasts import future_traffic
from tests.support.forecasts import A_WEEK, NEWS, ask, near, traffic, week


def test_sponsorships_take_their_share_of_cheap_and_dear_alike():
    sponsor = week("sponsor", share_of_voice=0.25, flat_fee=1, **NEWS)
    del sponsor["impressions"], sponsor["cpm"]
    assert ask(week(**NEWS), [sponsor])["available"] == near(504)
    answer = ask(sponsor)
    assert (answer["would_get"], answer["break_even_cpm"]) == (near(168), near(2.5))


def test_thinned_traffic_gives_nearly_the_same(monkeypatch):
    sections = [f"s{n}" for n in range(6)]
    signed = [
        week(f"c{n}", 150, n % 7, n % 7 + 5, targeting={"section": sections[n % 4 : n % 4 + 3]})
        for n in range(24)
    ]
    draft, visits = (
        week(goal=300, first=2, last=9, targeting={"section": sections[:4]}),
        list(traffic(7, sections)),
    )
    whole = ask(draft, signed, visits)
    monkeypatch.setattr(future_traffic, "_MOST_ARCS", 700)
    thin = ask(draft, signed, visits)
    assert any("part of the traffic" in note for note in set(thin["notes"]) - set(whole["notes"]))
    for measure in ("matched", "available", "break_even_cpm"):
        assert thin[measure] == near(whole[measure], 0.2)


def test_a_sponsors_pages_are_closed_to_its_rivals():
    sponsor = week("sponsor", None, cpm=None, share_of_voice=0.25, category="cars")
    del sponsor["impressions"]
    for category, pages in ("cars", 0.75 * A_WEEK), ("food", A_WEEK):
        answer = ask(week(category=category), [sponsor], traffic(slots=3))
        assert answer["available"] == near(pages)
