"""How signed contracts make room for a draft, by hand and by a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import csr_array, vstack

from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from tests.support.forecasts import BIDS, NEWS, NOW, SPORT, ask, near, traffic, week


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


@pytest.mark.parametrize("seed", range(4))
def test_random_contracts_against_a_linear_program(seed):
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
    contracts = [
        week(f"c{n}", goal, a, b, cpm=cpm, targeting={"section": s})
        for n, (a, b, s, goal, cpm) in enumerate(terms)
    ]
    answer = ask(contracts[-1], contracts[:-1], traffic(7, sections))
    assert answer["available"] == pytest.approx(available, abs=8)
    assert answer["break_even_cpm"] == near((without - forced + 100 * got) / got, 0.03)


def test_an_advertiser_gets_one_slot_a_page():
    signed = [week("sister", 400, advertiser="acme", **NEWS), week("other", 600, **NEWS)]
    answer = ask(week(advertiser="acme", **NEWS), signed, traffic(slots=3))
    assert (answer["matched"], answer["available"]) == (near(3 * 672), near(672 - 400, 0.04))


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
