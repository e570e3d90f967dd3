import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.core.changes import SLACK, Changes
from adserver.core.matching import Offer
from adserver.core.proof import upper_bound
from adserver.core.quote import held_offers
from tests.support import reference
from tests.support.in_process import (
    contract,
    contracts_for,
    earned,
    engine_for,
    serve_page,
    sources_of,
    view_of,
)
from tests.support.instances import instances

rivalries = st.sampled_from(
    [{}, {"c0": "x", "c1": "x"}, {"c0": "x", "c2": "x", "c1": "y", "c3": "y"}]
)


def test_the_reserve_is_rounded_up_and_a_bid_at_it_sells():
    engine = engine_for([contract(impressions=50_000)])
    floor = math.ceil(reference.weight(50_000) * 5_200_000)
    assert engine.quote(view_of([({"a": 5.2}, None)]), None).floors == [floor]
    assert serve_page(engine, [({"a": 5.2}, floor / 1e6)]) == ("exchange",)
    assert serve_page(engine, [({"a": 5.2}, (floor - 1) / 1e6)]) == ("a",)


def test_a_whole_reserve_is_not_rounded_further():
    engine = engine_for([contract(impressions=1)])
    assert serve_page(engine, [({"a": 2.0}, 1.0)]) == ("exchange",)


@pytest.mark.parametrize("n", [1, 2, 3, 7, 49, 1000])
@pytest.mark.parametrize("cpm", [0.1, 3.3, 4.000001, 9_999_999.0])
def test_a_full_flat_contract_stops_exactly(n, cpm):
    engine = engine_for([contract(impressions=n, cpm=cpm)])
    sources = [serve_page(engine, [(None, None)]) for _ in range(n + 3)]
    assert sources == [("a",)] * n + [(None,)] * 3
    assert engine.quote(view_of([(None, None)]), None).floors == [0]


@settings(max_examples=300)
@given(instances(most_goal=3, most_pages=8, slots=4), rivalries)
def test_marginal_floors_give_algorithm_4_and_its_bound(instance, rivals):
    goals, pages = instance
    engine = engine_for(contracts_for(goals, rivals))
    assert [serve_page(engine, page) for page in pages] == reference.algorithm_4(
        goals, pages, rivals
    )
    # The best assignment by c_a·w is worth at least Σ c_a·R_a of the optimum.
    bound = reference.page_optimum(goals, pages, rivals, scale=reference.weight)
    assert earned(engine) >= bound - 1e-5
    assert engine.books.totals[SLACK] == 0


@settings(max_examples=200)
@given(instances(most_goal=3, most_pages=10, slots=3), st.integers(0, 1000))
def test_slack_covers_any_interleaving(instance, seed):
    goals, pages = instance
    engine, order = engine_for(contracts_for(goals)), random.Random(seed)
    waiting, open_quotes = list(pages), []
    while waiting or open_quotes:
        if waiting and (not open_quotes or order.random() < 0.7):
            open_quotes.append(engine.quote(view_of(waiting.pop()), None))
        else:
            quote = open_quotes.pop(order.randrange(len(open_quotes)))
            engine.settle(quote, held_offers(quote))
    bound = reference.page_optimum(goals, pages, scale=reference.weight)
    assert upper_bound(engine.books) / 1e6 >= bound - 1e-5
    assert earned(engine) >= (upper_bound(engine.books) - engine.books.totals[SLACK]) / 1e6 - 1e-5


def test_slack_is_the_floor_sent_less_the_score_taken():
    engine = engine_for([contract(impressions=1)])
    first, second = (engine.quote(view_of([({"a": w}, None)]), None) for w in (4.0, 6.0))
    engine.settle(first, [])
    # The floor was 6/2, the score is now (6 − 4)/2, and a hidden bid was at most 2.999999.
    assert engine.settle(second, []).slack == 1_999_999


@given(instances(slots=3), st.integers(0, 1000))
def test_replicas_agree_whatever_the_order(instance, seed):
    goals, pages = instance
    leader, follower, log = engine_for(contracts_for(goals)), engine_for(contracts_for(goals)), []
    for page in pages:
        quote = leader.quote(view_of(page), None)
        log.append(Changes())
        leader.settle(quote, held_offers(quote), log[-1])
    random.Random(seed).shuffle(log)
    for changes in log:
        follower.books.apply(changes)
    assert follower.books.betas == pytest.approx(leader.books.betas, rel=1e-13)
    assert follower.books.objective == leader.books.objective


def test_an_exclusive_category_keeps_rivals_apart():
    cars = [contract("a", cpm=5, category="cars"), contract("b", cpm=4, category="cars")]
    engine = engine_for([*cars, contract("c", cpm=1)])
    assert set(serve_page(engine, [(None, None)] * 3)) == {"a", "c", None}


@pytest.mark.parametrize(
    ("prices", "expected"),
    [((3, 3), ("exchange", "exchange")), ((2, 2.5), ("a", "exchange"))],
)
def test_a_group_is_taken_whole_or_not_at_all(prices, expected):
    engine = engine_for([contract(impressions=1)])
    quote = engine.quote(view_of([({"a": 4.0}, None), ({}, None)]), None)
    single = Offer(1, 3_500_000)  # With the contract's score of 2, the page is worth 5.5.
    group = [Offer(at, round(price * 1e6), group=1) for at, price in enumerate(prices)]
    settlement = engine.settle(quote, [*group, single])
    assert sources_of(settlement) == expected
    assert (settlement.awards[1].offer is single) == (expected[0] == "a")


def test_a_hard_cap_is_enforced_at_settle():
    engine = engine_for([contract(impressions=2, hard_cap=True)])
    quotes = [engine.quote(view_of([({"a": 1.0 + n}, None)]), None) for n in range(4)]
    assert [sources_of(engine.settle(q, [])) for q in quotes] == [("a",), ("a",), (None,), (None,)]


def test_a_minimum_floor_binds_the_exchange_only():
    engine = engine_for([contract(cpm=0.5)], auction={"min_floor": 2.0, "slot_floors": {"1": 3.0}})
    assert serve_page(engine, [(None, 1.9), ({}, 2.9), ({}, 2.0)]) == ("a", None, "exchange")
