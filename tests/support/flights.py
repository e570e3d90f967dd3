"""Made-up traffic through the engine, with a record of delivery by day."""

import random
from datetime import timedelta

import numpy as np
import pytest

from adserver.analysis.traces.generate import END
from adserver.analysis.traces.month import START
from adserver.campaigns.inventory import PageView, Slot
from adserver.core.calendar import DAY
from adserver.core.quote import offers_in_request
from adserver.core.schedule import LEAD, STEPS
from tests.support.contracts import contract, contracts_for
from tests.support.engine import engine_for, serve_page

ZERO = START.timestamp()  # A Monday.


def flight(id="a", impressions=700, first=0, days=7, **terms):
    start = START + timedelta(days=first)
    return contract(id, impressions, start=start, end=start + timedelta(days=days), **terms)


def visits(days=7, a_day=500, volume=lambda day: 1, slots=1, scale=1.0, seed=1):
    """(time, view), with bids uniform from 0 to 3 and a tenth of the visitors from the north."""
    draw, found = random.Random(seed), []
    for hour in range(24 * days):
        count = int(a_day / 24 * volume(hour / 24) + draw.random())
        for number in range(count):
            page = [Slot(str(at), bid=scale * draw.uniform(0, 3)) for at in range(slots)]
            labels = {"region": "north" if draw.random() < 0.1 else "south"}
            found.append((ZERO + 3600 * (hour + number / count), PageView(page, labels)))
    return found


def between(traffic, first_day, last_day):
    return [each for each in traffic if first_day <= (each[0] - ZERO) / DAY < last_day]


def serve(engine, traffic):
    for now, view in traffic:
        quote = engine.quote(view, now)
        engine.settle(quote, offers_in_request(quote))


def by_midnight(engine, traffic, first_day=0, last_day=7, serve=serve):
    """Each contract's delivered share at the end of each day, as a row a contract."""
    shares = []
    for day in range(first_day, last_day):
        serve(engine, between(traffic, day, day + 1))
        shares.append(engine.books.delivered / engine.books.catalog.capacities)
    return np.transpose(shares)


def best_revenue(traffic, goal, cpm=4.0):
    """In CPMs, for one contract that may have any slot: it takes those with the lowest bids."""
    bids = sorted(slot.bid for _, view in traffic for slot in view.slots)
    return goal * cpm + sum(bids[goal:])


WEEK_FLIGHT = {"start": START, "end": END}
WEEK = 7 * DAY
EVEN = np.arange(1, 8) / 7
BAND = LEAD / STEPS + 0.005


def run_adaptive(goals, pages, gamma, share_of_flight=1.0, pacing="asap"):
    engine = engine_for(
        contracts_for(goals, **WEEK_FLIGHT, pacing=pacing),
        policy="adaptive",
        adaptive={"gamma": gamma},
    )
    for number, page in enumerate(pages):
        serve_page(engine, page, START.timestamp() + share_of_flight * WEEK * number / len(pages))
    return engine


def adaptive(*contracts, **settings):
    return engine_for(list(contracts), policy="adaptive", **settings)


def assert_paced(shares, due=EVEN):
    assert shares == pytest.approx(due, abs=BAND)
    assert 0.99 <= shares[-1] <= 1


def expected_slots(profile, now, *days):
    """The slots between each of these days and the next."""
    return np.diff(profile.forecast(now * DAY).until(np.array(days) * DAY)).tolist()


def finished(steps):
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
