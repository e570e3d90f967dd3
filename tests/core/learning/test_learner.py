"""What the learner learns from, and what does not mislead it."""

import random
from datetime import UTC, datetime

import pytest

from adserver.analysis.traces.generate import END
from adserver.analysis.traces.month import START
from adserver.core.learning.learner import Learner
from adserver.core.quote import offers_in_request
from tests.support.contracts import contract, contracts_for
from tests.support.engine import earned, engine_for, serve_page, view_of
from tests.support.flights import (
    DAY,
    EVEN,
    WEEK,
    WEEK_FLIGHT,
    adaptive,
    assert_paced,
    best_revenue,
    between,
    by_midnight,
    flight,
    serve,
)
from tests.support.flights import visits as traffic_of
from tests.support.instances import random_instance


def test_bids_under_the_floor_teach_it_nothing():
    goals, pages = random_instance(2, {"a": 200, "b": 90}, 1500)
    told, blind = (engine_for(contracts_for(goals, **WEEK_FLIGHT), policy="adaptive") for _ in "12")
    for number, ((values, bid),) in enumerate(pages):
        now = START.timestamp() + WEEK * number / len(pages)
        quote = told.quote(view_of([(values, bid)]), now)
        told.settle(quote, offers := offers_in_request(quote))
        serve_page(blind, [(values, bid if offers else None)], now)
    assert told.policy.learner.repricings > 50
    assert bytes(told.policy.learner) == bytes(blind.policy.learner)


def test_a_contract_that_never_ends_leaves_the_others_paced():
    never = {"start": START, "end": datetime(9999, 12, 31, tzinfo=UTC)}
    engine = engine_for(
        [contract("a", 300, **WEEK_FLIGHT), contract("b", 10**9, **never), contract("c", end=END)],
        policy="adaptive",
    )
    draw = random.Random(1)
    for number in range(1000):
        serve_page(engine, [(None, draw.uniform(0, 3))], START.timestamp() + WEEK * number / 1000)
    assert engine.books.delivered[[0, 2]].tolist() == [300, 10]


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
