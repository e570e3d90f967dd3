"""Floors, settlements and the slack between them."""

import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.core.changes import SLACK
from adserver.core.proof import upper_bound
from adserver.core.quote import offers_in_request
from tests.support import reference
from tests.support.contracts import contract, contracts_for
from tests.support.engine import earned, engine_for, serve_page, sources_of, view_of
from tests.support.instances import instances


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
            engine.settle(quote, offers_in_request(quote))
    bound = reference.page_optimum(goals, pages, scale=reference.weight)
    assert upper_bound(engine.books) / 1e6 >= bound - 1e-5
    assert earned(engine) >= (upper_bound(engine.books) - engine.books.totals[SLACK]) / 1e6 - 1e-5


def test_slack_is_the_floor_sent_less_the_score_taken():
    engine = engine_for([contract(impressions=1)])
    first, second = (engine.quote(view_of([({"a": w}, None)]), None) for w in (4.0, 6.0))
    engine.settle(first, [])
    # The floor was 6/2, the score is now (6 − 4)/2, and a hidden bid was at most 2.999999.
    assert engine.settle(second, []).slack == 1_999_999


def test_a_hard_cap_is_enforced_at_settle():
    engine = engine_for([contract(impressions=2, hard_cap=True)])
    quotes = [engine.quote(view_of([({"a": 1.0 + n}, None)]), None) for n in range(4)]
    assert [sources_of(engine.settle(q, [])) for q in quotes] == [("a",), ("a",), (None,), (None,)]


def test_a_minimum_floor_binds_the_exchange_only():
    engine = engine_for([contract(cpm=0.5)], auction={"min_floor": 2.0, "slot_floors": {"1": 3.0}})
    assert serve_page(engine, [(None, 1.9), ({}, 2.9), ({}, 2.0)]) == ("a", None, "exchange")
