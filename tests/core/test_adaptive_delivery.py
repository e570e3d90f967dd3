"""The adaptive policy fills and paces through what happens to a publisher."""

import random
from collections import deque

import numpy as np
import pytest

from adserver.campaigns.inventory import PageView, Slot
from adserver.core.catalog import Catalog
from adserver.core.changes import Changes
from adserver.core.learning.learner import Learner
from adserver.core.quote import held_offers
from adserver.core.schedule import LEAD, STEPS, Amendment
from tests.support.flights import DAY, ZERO, best_revenue, between, by_midnight, flight, serve
from tests.support.flights import visits as traffic_of
from tests.support.in_process import earned, engine_for

EVEN = np.arange(1, 8) / 7
BAND = LEAD / STEPS + 0.005


def adaptive(*contracts, **settings):
    return engine_for(list(contracts), policy="adaptive", **settings)


def assert_paced(shares, due=EVEN):
    assert shares == pytest.approx(due, abs=BAND)
    assert 0.99 <= shares[-1] <= 1


def amend(engine, day, *contracts, restarts_schedule=False):
    terms = adaptive(*contracts).books.catalog.contracts
    amendment = Amendment(1, ZERO + day * DAY, int(engine.books.delivered[0]))
    engine.books.use(Catalog(terms, "UTC", {"a": amendment} if restarts_schedule else {}))


VOLUMES = {
    "steady": lambda day: 1,
    "quiet nights": lambda day: 1.6 if 0.3 < day % 1 < 0.85 else 0.25,
    "a quiet weekend": lambda day: 0.6 if day >= 5 else 1.15,
    "a news spike": lambda day: 6 if 2.4 < day < 2.8 else 1,
}


@pytest.mark.parametrize("name", VOLUMES)
def test_it_paces_from_the_cheapest_slots(name):
    engine, traffic = adaptive(flight(impressions=1000)), traffic_of(volume=VOLUMES[name])
    assert_paced(by_midnight(engine, traffic)[0])
    assert earned(engine) > 0.985 * best_revenue(traffic, 1000)


@pytest.mark.parametrize("scale", [0.01, 500])
def test_the_level_of_prices_does_not_matter(scale):
    usual, scaled = adaptive(flight()), adaptive(flight(cpm=4 * scale))
    serve(usual, traffic_of())
    serve(scaled, traffic_of(scale=scale))
    assert earned(scaled) / scale == pytest.approx(earned(usual), rel=0.002)


def test_it_runs_ahead_before_a_weekend_that_it_has_learned_to_expect():
    leads = []
    for weekend in (1, 0.4):
        traffic = traffic_of(21, 300, lambda day, weekend=weekend: weekend if day % 7 >= 5 else 1)
        (shares,) = by_midnight(adaptive(flight(impressions=600, first=14)), traffic, 0, 21)
        assert_paced(shares[14:])
        leads.append(shares[18] - 5 / 7)
    assert leads[1] > leads[0] + 0.02


def test_it_makes_room_for_a_flight_that_has_not_begun():
    alone = by_midnight(adaptive(flight(impressions=1400)), traffic_of())
    long, short = by_midnight(adaptive(flight("a", 1400), flight("b", 800, 3, 3)), traffic_of())
    assert long[2] > alone[0][2] + 0.02
    assert_paced(long)
    assert_paced(short, np.clip((np.arange(7) - 2) / 3, 0, 1))


def test_a_broad_contract_does_not_starve_a_narrow_one_that_pays_less():
    narrow = flight("narrow", 260, cpm=3.5, targeting={"region": "north"})  # Of about 350 slots.
    for shares in by_midnight(adaptive(flight("broad", 2000, cpm=8.0), narrow), traffic_of()):
        assert_paced(shares)


@pytest.mark.parametrize(("bid", "fills"), [(4.3, True), (5.5, False)])
def test_to_fill_it_outbids_its_own_cpm_by_a_little(bid, fills):
    engine = adaptive(flight(impressions=300))
    serve(engine, [(now, PageView([Slot("top", bid=bid)])) for now, _ in traffic_of(a_day=200)])
    assert engine.books.delivered[0] == 300 if fills else engine.books.delivered[0] < 30


def test_contracts_that_tie_share_their_slots():
    goals = {"a": 900, "b": 400, "c": 150}
    engine, traffic = adaptive(*(flight(a, n) for a, n in goals.items())), traffic_of()
    for shares in by_midnight(engine, traffic):
        assert_paced(shares)
    assert earned(engine) > 0.99 * best_revenue(traffic, sum(goals.values()))


def test_frontloaded_delivers_two_thirds_in_the_first_half():
    (shares,) = by_midnight(adaptive(flight(pacing="frontloaded")), traffic_of())
    assert_paced(shares, np.interp(EVEN, [0, 0.5, 1], [0, 2 / 3, 1]))


def test_asap_does_not_wait():
    (shares,) = by_midnight(adaptive(flight(pacing="asap")), traffic_of())
    assert shares[1] > 0.6 and shares[-1] == 1


@pytest.mark.parametrize("days", [["mon", "tue", "wed", "thu", "fri"], ["mon", "tue"], ["sun"]])
def test_the_schedule_counts_only_the_dayparts(days):
    terms = flight(impressions=120 * len(days), dayparts=[{"days": days, "start": "09:00"}])
    engine = adaptive(terms, flight("b"), timezone="Europe/Vienna")
    parted, other = by_midnight(engine, traffic_of())
    open_days = [day in days for day in ("mon", "tue", "wed", "thu", "fri", "sat", "sun")]
    assert_paced(parted, np.cumsum(open_days) / len(days))
    assert_paced(other)


def test_on_pages_a_contract_can_have_only_one_slot():
    engine = adaptive(flight(impressions=1000), flight("b", 500))
    for shares in by_midnight(engine, traffic_of(a_day=200, slots=3)):
        assert_paced(shares)


@pytest.mark.parametrize("bid", [None, 0.0, 1.0, 3.9])
def test_a_flat_cpm_never_passes_its_limit_and_fills_whatever_the_bid(bid):
    engine = adaptive(flight(impressions=500))
    for now, _ in traffic_of(a_day=300):
        serve(engine, [(now, PageView([Slot("top", bid=bid)]))])
        assert engine.books.delivered[0] <= 500 * ((now - ZERO) / (7 * DAY) + LEAD / STEPS) + 1
    assert engine.books.delivered[0] == 500


@pytest.mark.parametrize("cause", ["pause", "outage"])
def test_what_a_gap_costs_is_made_up_without_a_rush(cause):
    engine, traffic = adaptive(flight()), traffic_of()
    serve(engine, between(traffic, 0, 2))
    if cause == "pause":
        amend(engine, 2, flight(status="paused"))
        serve(engine, between(traffic, 2, 3.7))
        amend(engine, 3.7, flight())
    (shares,) = by_midnight(engine, between(traffic, 3.7, 7), 3, 7)
    assert shares[0] < 4 / 7 - 0.05
    assert_paced(shares[2:], EVEN[5:])
    assert earned(engine) > 0.985 * best_revenue(
        traffic if cause == "pause" else between(traffic, 0, 2) + between(traffic, 3.7, 7), 700
    )


@pytest.mark.parametrize(("goal", "days"), [(1400, 7), (450, 7), (700, 5), (700, 10)])
def test_terms_that_change_in_flight_are_met(goal, days):
    engine, traffic = adaptive(flight()), traffic_of(days)
    serve(engine, between(traffic, 0, 3))
    so_far = engine.books.delivered[0] / goal
    amend(engine, 3, flight(impressions=goal, days=days), restarts_schedule=True)
    (shares,) = by_midnight(engine, traffic, 3, days)
    assert_paced(shares, np.linspace(so_far, 1, days - 2)[1:])


def test_nodes_that_each_see_a_part_of_the_traffic_pace_together():
    nodes, draw = [adaptive(flight(impressions=1000)) for _ in range(3)], random.Random(1)

    def serve_on_any(_, traffic):
        for now, view in traffic:
            (node,), changes = draw.choices(nodes, [6, 3, 1]), Changes()
            quote = node.quote(view, now)
            node.settle(quote, held_offers(quote), changes)
            for other in nodes:
                if other is not node:
                    other.books.apply(changes)

    traffic = traffic_of()
    assert_paced(by_midnight(nodes[0], traffic, serve=serve_on_any)[0])
    assert earned(nodes[0]) > 0.985 * best_revenue(traffic, 1000)


def test_it_allows_for_ads_that_render_late_or_never():
    beacons, draw = deque(), random.Random(1)

    def serve_and_await_beacons(engine, traffic):
        for now, view in traffic:
            while beacons and beacons[0][0] < now:
                award = beacons.popleft()[1]
                sale = award.contract and award.contract.id, award.price, award.worth
                engine.resume(*sale, now, Changes())
                engine.book(*sale, None)
            quote = engine.quote(view, now)
            settlement = engine.choose(quote, offers := held_offers(quote))
            engine.count_page(quote, settlement, None)
            engine.policy.observe(engine.books, quote, offers)
            engine.defer((award := settlement.awards[0]).worth, None)
            if award.source != "none" and draw.random() > 0.2:
                beacons.append((now + 300, award))

    engine = adaptive(flight(impressions=1400))
    (shares,) = by_midnight(engine, traffic_of(), serve=serve_and_await_beacons)
    assert shares == pytest.approx(EVEN, abs=0.04)
    assert shares[-1] >= 0.99


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("wrong_by", [365 * DAY, 0.5 * DAY, -365 * DAY, -600, -5])
@pytest.mark.parametrize("decisions", [5, 40])
def test_it_recovers_from_a_wrong_clock(decisions, wrong_by, restarts):
    engine, traffic = adaptive(flight()), traffic_of(a_day=300)
    serve(engine, between(traffic, 0, 1))
    rest = between(traffic, 1, 7)
    serve(engine, [(now + wrong_by, view) for now, view in rest[:decisions]])
    if restarts:
        engine.policy.learner = Learner(bytes(engine.policy.learner))
    assert_paced(by_midnight(engine, rest[decisions:], 1)[0], EVEN[1:])
    assert earned(engine) > 0.98 * best_revenue(traffic, 700)


def test_a_lightly_sold_book_is_not_left_to_the_forced_steps_of_the_guarantee():
    engine, traffic = adaptive(flight(cpm=6.0)), traffic_of()
    assert_paced(by_midnight(engine, traffic)[0])
    assert earned(engine) > 0.99 * best_revenue(traffic, 700, cpm=6.0)
