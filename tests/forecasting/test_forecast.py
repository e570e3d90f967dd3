"""Forecasts on traffic so regular that the answers can be worked out by hand."""

from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest
from scipy.optimize import linprog

from adserver import InvalidInputError
from adserver.analysis.forecasts import future_traffic
from adserver.analysis.forecasts.forecast import from_trace
from adserver.analysis.forecasts.request import ForecastRequest, read_draft
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.config.loading import as_config
from adserver.errors import ConflictError
from tests.support.in_process import contract

DAY = 86_400
NOW = datetime(2026, 3, 16, tzinfo=UTC).timestamp()  # A Monday.
BIDS = [1.0, 2.0, 3.0, 4.0]


def at(days):
    return datetime.fromtimestamp(NOW + days * DAY, UTC).isoformat()


def traffic(days=14, sections=("news", "sport"), slots=1, user=None, floor=0):
    """Each hour, each section has one page view at each of BIDS: 96 a day."""
    kinds = [(section, bid) for section in sections for bid in BIDS]
    for hour in range(-24 * days, 0):
        for number, (section, bid) in enumerate(kinds, 1):
            page = [
                Slot(f"s{n}", ["300x250"], bid=bid if bid >= floor else None) for n in range(slots)
            ]
            time = NOW + 3600 * (hour + number / len(kinds)) - 1e-3
            yield Visit(
                time, PageView(page, {"section": section}, user=user), floors=[floor] * slots
            )


def week(id="draft", goal=100, first=0, last=7, **terms):
    return contract(id, goal, **{"cpm": 10.0, "start": at(first), "end": at(last)} | terms)


def ask(draft, signed=(), visits=None, **settings):
    config = as_config({"contracts": [*signed, *filter(None, [draft])], **settings})
    question = ForecastRequest.under(config, 0, config.contracts[-1] if draft else None)
    return msgspec.to_builtins(from_trace(question, traffic() if visits is None else visits))


def near(value, share=0.02):
    return pytest.approx(value, rel=share, abs=0.02)


NEWS, SPORT = {"targeting": {"section": "news"}}, {"targeting": {"section": "sport"}}


def test_an_empty_book_gives_the_cheapest_slots():
    answer = ask(week(goal=252, **NEWS))  # 168 slots at a bid of 1, and 84 at 2.
    assert (answer["matched"], answer["available"]) == (near(672), near(672))
    assert answer["break_even_cpm"] == near((168 + 2 * 84) / 252)
    assert answer["displaced"] == near(0.336)
    assert [day["matched"] for day in answer["days"]] == [near(96)] * 7
    assert answer["days"][0]["day"] == "2026-03-16"
    low, high = answer["matched_range"]
    assert 550 < low < answer["matched"] < high < 800


def test_a_broad_contract_moves_to_where_it_can_go():
    signed = [
        week("broad", 800),
        week("elsewhere", 100, **SPORT),
        week("later", 600, 7, 14, **NEWS),
    ]
    answer = ask(week(**NEWS), signed)
    assert answer["available"] == near(2 * 672 - 900)  # Sport holds 572 of the broad one's 800.
    assert answer["contenders"] == [{"id": "broad", "overlap": near(672), "takes": near(228)}]
    # All the slots at 1 and 2 are gone, and there are 108 left at 3.
    assert answer["break_even_cpm"] == near(3)


def test_a_long_flight_moves_out_of_the_drafts_days_as_far_as_its_pacing_allows():
    draft = week(first=7, last=14, **NEWS)
    assert ask(draft, [week("long", 800, 0, 14, **NEWS)])["available"] == near(672 - 128)
    paced = ask(draft, [week("long", 800, 0, 14, pacing="even", **NEWS)])
    assert paced["available"] == near(
        672 - 800 * (0.5 - 0.07), 0.04
    )  # It may lead by 6 to 8 points.


def test_taking_more_than_is_available_costs_what_signed_contracts_pay():
    answer = ask(week(goal=100, **NEWS), [week("full", 672, **NEWS)])
    assert answer["available"] <= 5
    assert answer["break_even_cpm"] == near(10, 0.05)
    assert answer["contracts"][0]["projected_with_draft"] == near(572)
    assert any("are available" in note for note in answer["notes"])


@pytest.mark.parametrize("seed", range(4))
def test_random_books_against_a_linear_program(seed):
    random, sections = np.random.default_rng(seed), "abcd"
    terms = []
    for _ in range(7):
        first = int(random.integers(0, 5))
        wanted = random.choice(list(sections), random.integers(1, 4), replace=False).tolist()
        last = first + int(random.integers(2, 5))
        terms.append(
            (first, last, wanted, int(random.integers(100, 400)), round(random.uniform(2, 8), 2))
        )
    cells = [(day, section, bid) for day in range(9) for section in sections for bid in BIDS]

    def best(gain, goals):
        arcs = [
            (n, c)
            for n, (d, s, _) in enumerate(cells)
            for c, t in enumerate(terms)
            if t[0] <= d < t[1] and s in t[2]
        ]
        rows = np.zeros((len(cells) + len(terms), len(arcs)))
        for column, (n, c) in enumerate(arcs):
            rows[[n, len(cells) + c], column] = 1
        solved = linprog([-gain(c, cells[n][2]) for n, c in arcs], rows, [24] * len(cells) + goals)
        return -solved.fun, rows[-1] @ solved.x

    goals = [t[3] for t in terms]
    _, available = best(lambda c, bid: 1 + (c < 6), [*goals[:-1], 1e6])
    without, _ = best(lambda c, bid: terms[c][4] - bid, [*goals[:-1], 0])
    forced, got = best(lambda c, bid: (terms[c][4] if c < 6 else 100) - bid, goals)
    book = [
        week(f"c{n}", goal, a, b, cpm=cpm, targeting={"section": s})
        for n, (a, b, s, goal, cpm) in enumerate(terms)
    ]
    answer = ask(book[-1], book[:-1], traffic(7, sections))
    assert answer["available"] == pytest.approx(available, abs=8)
    assert answer["break_even_cpm"] == near((without - forced + 100 * got) / got, 0.03)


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


def test_an_advertiser_gets_one_slot_a_page():
    signed = [week("sister", 400, advertiser="acme", **NEWS), week("other", 600, **NEWS)]
    answer = ask(week(advertiser="acme", **NEWS), signed, traffic(slots=3))
    assert (answer["matched"], answer["available"]) == (near(3 * 672), near(672 - 400, 0.04))


def test_dayparts_follow_the_time_zone_and_sizes_have_to_fit():
    mornings = [{"days": ["mon", "tue"], "start": "08:30", "end": "12:00"}]
    answer = ask(week(dayparts=mornings), timezone="Asia/Tokyo", visits=traffic())
    # Monday 08:30 in Tokyo is half an hour before the flight, and again before its end.
    assert [day["matched"] for day in answer["days"]] == [
        near(n, 0.05) for n in (24, 28, 0, 0, 0, 0, 0, 4)
    ]
    answer = ask(week(creatives=[{"size": "728x90", "html": "<p>"}]))
    assert (answer["matched"], answer["available"], answer["break_even_cpm"]) == (0, 0, None)


def test_sponsorships_take_their_share_of_cheap_and_dear_alike():
    sponsor = week("sponsor", share_of_voice=0.25, flat_fee=1, **NEWS)
    del sponsor["impressions"], sponsor["cpm"]
    assert ask(week(**NEWS), [sponsor])["available"] == near(504)
    answer = ask(sponsor)
    assert (answer["would_get"], answer["break_even_cpm"]) == (near(168), near(2.5))


def test_hidden_bids_are_estimated_and_bounded():
    answer = ask(week(goal=336, **NEWS), visits=traffic(floor=2.5))
    assert answer["hidden_bids"] == near(0.5)
    assert answer["break_even_range"] == [near(0), near(2.5)]
    assert 0.3 < answer["break_even_cpm"] < 2.4


def test_weekends_and_a_spike():
    def uneven():
        for visit in traffic(21):
            day = int((visit.time - NOW) // DAY)
            visit.weight = 800 if day == -12 else 40 if day % 7 >= 5 else 100
            yield visit

    days = [day["matched"] / 192 for day in ask(week(), visits=uneven())["days"]]
    assert days == [near(weight, 0.2) for weight in (100, 100, 100, 100, 100, 40, 40)]


def test_a_thinned_book_gives_nearly_the_same(monkeypatch):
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


def test_frequency_caps_need_a_user_and_are_otherwise_named():
    def half_known():
        for known, unknown in zip(traffic(user="u"), traffic(), strict=True):
            yield from (known, unknown)

    answer = ask(week(frequency_cap={"impressions": 1}, **NEWS), visits=half_known())
    assert (answer["matched"], answer["available"]) == (near(2 * 672), near(672))
    assert any("Frequency caps" in note for note in answer["notes"])


def test_what_cannot_be_forecast_is_said():
    with pytest.raises(ConflictError, match="too little history"):
        ask(week(), visits=list(traffic())[-150:])
    with pytest.raises(ConflictError, match="too little history"):
        ask(week(), visits=[])
    with pytest.raises(InvalidInputError, match="end: has passed"):
        ask(week(first=-3, last=-1))
    question = ForecastRequest.under(as_config({}), 0, read_draft('{"impressions": 5}'))
    answer = from_trace(question, traffic(2))
    assert answer["matched"] == near(30 * 192)
    assert len(answer["notes"]) == 3  # A short history, no end, and no creative.
