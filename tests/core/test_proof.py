"""The upper bound, the guard and the slack."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver.core import proof
from adserver.core.changes import LAG_SLACK, Changes
from adserver.core.policies import Policy
from adserver.core.proof import upper_bound
from adserver.core.quote import offers_in_request
from tests.support import reference
from tests.support.contracts import contracts_for
from tests.support.engine import engine_for, run_policy, serve_page, view_of
from tests.support.instances import example_1, instances
from tests.support.proofs import play
from tests.support.servers import Clock


class Reckless(Policy):
    name = "reckless"

    def __init__(self, gamma, seed):
        self.guarantee, self.draw = gamma, np.random.default_rng(seed)

    def scores(self, books, found, now):
        return self.draw.uniform(-1e7, 1e7, len(found.values))


@settings(max_examples=150)
@given(instances(most_pages=60, slots=2), st.sampled_from([0.5, 0.9, 1.0]), st.integers(0, 99))
def test_the_guard_keeps_its_inequality_after_every_page(instance, gamma, seed):
    goals, pages = instance
    engine = engine_for(contracts_for(goals))
    engine.use(Reckless(gamma, seed))
    for page in pages:
        serve_page(engine, page)
        assert engine.books.objective >= gamma * proof.upper_bound(engine.books) - len(pages)


@settings(max_examples=100)
@given(instances(most_goal=4), st.integers(0, 99))
def test_lag_slack_is_what_unseen_bookings_cost(instance, seed):
    goals, pages = instance
    nodes, draw = [engine_for(contracts_for(goals)) for _ in "12"], random.Random(seed)
    unstored, unseen = [[], []], [[], []]

    def commit(at):
        correction = Changes()
        proof.follow(nodes[at].books, unseen[at], unstored[at], correction)
        unseen[1 - at] += [*unstored[at], correction]
        unstored[at], unseen[at] = [], []

    for page in pages:
        at = draw.randrange(2)
        quote = nodes[at].quote(view_of(page), None)
        unstored[at].append(Changes())
        nodes[at].settle(quote, offers_in_request(quote), unstored[at][-1])
        if draw.random() < 0.3:
            commit(draw.randrange(2))
    for at in (0, 1, 0):
        commit(at)
    books = nodes[0].books
    assert proof.slack(books) == books.totals[LAG_SLACK]
    assert books.objective >= proof.upper_bound(books) - proof.slack(books) - 2 * len(pages)
    bound = reference.bound(goals, reference.optimum(goals, pages))
    assert proof.upper_bound(books) / 1e6 >= bound - 1e-4


def test_a_booking_taken_back_leaves_the_bound_that_others_were_priced_by():
    engine, refused = engine_for(contracts_for({"a": 1})), Changes()
    engine.settle(engine.quote(view_of([({"a": 4.0}, None)]), None), [], refused)
    assert serve_page(engine, [({"a": 4.0}, None)]) == (None,)
    proof.take_back(engine.books, refused, Changes())
    assert proof.upper_bound(engine.books) == pytest.approx(2e6, abs=1)  # c·w, for the second page.
    assert proof.slack(engine.books) == pytest.approx(2e6, abs=1)


async def test_the_certificate_shows_a_policy_that_falls_short(serve):
    clock, (goals, pages) = Clock(), example_1(60)
    report = await play(
        await serve(clock, policy="greedy", contracts=contracts_for(goals)), clock, pages
    )
    bound = reference.bound(goals, reference.optimum(goals, pages)) / 1000
    assert report["certificate"] <= report["revenue"] / bound < 0.7


@pytest.mark.parametrize("policy", ["greedy", "exchange-biased", "primal-dual", "adaptive"])
@given(instance=instances())
def test_the_certificate_rests_on_a_true_upper_bound(policy, instance):
    engine, _ = run_policy(policy, *instance)
    bound = reference.bound(instance[0], reference.optimum(*instance))
    assert upper_bound(engine.books) / 1e6 >= bound - 1e-4
