"""Delivery follows the schedule, in the engine and on running servers."""

import numpy as np
import pytest

from tests.support import reference
from tests.support.contracts import contract, contracts_for
from tests.support.engine import engine_for, serve_page
from tests.support.flights import DAY
from tests.support.instances import random_instance
from tests.support.pacing import FLIGHT, TERMS, at, flood
from tests.support.servers import NOON, Clock


@pytest.mark.parametrize("pacing", ["even", "frontloaded"])
@pytest.mark.parametrize("goal", [1, 7, 333])
def test_with_no_bids_delivery_is_the_limit(pacing, goal):
    engine = engine_for([contract(impressions=goal, **FLIGHT, pacing=pacing)])
    for moment in (0.001, 0.005, 0.113, 0.507, 0.505, 0.873, 0.999):
        before = engine.books.delivered[0]
        while serve_page(engine, [(None, None)], at(moment)) == ("a",):
            pass
        limit = reference.pacing_limit(goal, moment, pacing)
        assert engine.books.delivered[0] == max(before, limit)


@pytest.mark.parametrize("terms", [{}, {"pacing": "asap"}])
def test_without_pacing_dates_change_nothing(terms):
    goals, pages = random_instance(4, {"a": 60, "b": 9}, 200)
    engine = engine_for(contracts_for(goals, **FLIGHT, **terms))
    outcomes = [serve_page(engine, page, at(n / 1000)) for n, page in enumerate(pages)]
    assert outcomes == reference.algorithm_4(goals, pages)


def test_the_schedule_counts_open_hours_on_the_local_clock():
    parts = [{"days": ["sat", "sun"], "start": "22:00", "end": "06:00"}, {"days": ["tue"]}]
    terms = contract(impressions=1000, dayparts=parts, **FLIGHT, pacing="even")
    catalog = engine_for([terms], timezone="Europe/Vienna").books.catalog
    times = np.arange(at(0), at(1), 600)
    is_open = [catalog.contracts[0].open_hours("Europe/Vienna").is_open(time) for time in times]
    expected = 1000 * np.cumsum(is_open) / sum(is_open)
    due = [catalog.schedule.due(time).item() for time in times]
    assert due == pytest.approx(expected, abs=20)  # One step.


def test_a_flight_without_a_start_is_paced_from_its_first_page():
    engine = engine_for([contract(impressions=100, end=FLIGHT["end"], pacing="even")])
    for moment, limit in ((0.5, 8), (0.755, 58)):
        for _ in range(100):
            serve_page(engine, [(None, None)], at(moment))
        assert engine.books.delivered[0] == limit


@pytest.mark.parametrize(
    ("change", "base", "rest", "days_left"),
    # Of 48, 8 are ahead of what is due. They count as far as they fit in the new lead of 8%.
    [({"impressions": 148}, 40, 108, 6), ({"end": "2026-03-22T12:00:00Z"}, 43, 57, 16)],
)
async def test_after_a_change_the_rest_is_spread_over_what_is_left(
    serve, store, change, base, rest, days_left
):
    clock = Clock(NOON + 4 * DAY + 1)
    node = await serve(clock, store=store)
    await node.ok("POST", "/v1/contracts", json=contract("a", 100, **TERMS))
    assert await flood([node], 60) == 48
    await node.ok("PATCH", "/v1/contracts/a", json=change)
    clock.now += 0.51 * days_left * DAY
    assert await flood([node], 70) == base + reference.pacing_limit(rest, 0.51, "even")


async def test_edits_open_no_further_lead(serve):
    node = await serve(clock := Clock())
    await node.ok("POST", "/v1/contracts", json=contract("a", 300, **TERMS))
    for hour in range(13, 21):
        clock.now += 60
        delivered = await flood([node])
        await node.ok("PATCH", "/v1/contracts/a", json={"end": f"2026-03-12T{hour}:00:00Z"})
    assert delivered == 24
