"""The best valid assignment of a page's slots."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.core.catalog import Candidates
from adserver.core.changes import SLACK
from adserver.core.matching import Offer, shortlists
from tests.support import reference
from tests.support.contracts import contract, contracts_for
from tests.support.engine import earned, engine_for, serve_page, sources_of, view_of
from tests.support.instances import instances

rivalries = st.sampled_from(
    [{}, {"c0": "x", "c1": "x"}, {"c0": "x", "c2": "x", "c1": "y", "c3": "y"}]
)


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


@given(st.integers(0, 999), st.sampled_from([3, 20, 400]), st.integers(2, 32))
def test_a_shortlist_of_many_candidates_is_the_best_of_each_rivalry(seed, rivalries, slots):
    draw = np.random.default_rng(seed)
    rivalry, scores = draw.integers(0, rivalries, 400), draw.integers(-9, 9, 400).astype(float)
    expected = {}
    for at in sorted(np.flatnonzero(scores > 0), key=lambda at: -scores[at]):
        expected.setdefault(rivalry[at], at)
    found = [Candidates(np.arange(400), scores)] * slots
    options, *_ = shortlists(found, lambda each: each.values, rivalry)
    assert [option.position for option in options] == list(expected.values())[:slots]
