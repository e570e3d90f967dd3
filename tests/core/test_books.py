"""Books agree whether their changes come in any order or all at once."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adserver.core.books import Books
from adserver.core.changes import Changes
from adserver.core.proof import upper_bound
from adserver.core.quote import offers_in_request
from tests.support.contracts import contracts_for
from tests.support.engine import engine_for, view_of
from tests.support.instances import instances, random_instance
from tests.support.pacing import FLIGHT, at


@given(instances(slots=3), st.integers(0, 1000))
def test_replicas_agree_whatever_the_order(instance, seed):
    goals, pages = instance
    leader, follower, log = engine_for(contracts_for(goals)), engine_for(contracts_for(goals)), []
    for page in pages:
        quote = leader.quote(view_of(page), None)
        log.append(Changes())
        leader.settle(quote, offers_in_request(quote), log[-1])
    random.Random(seed).shuffle(log)
    for changes in log:
        follower.books.apply(changes)
    assert follower.books.betas == pytest.approx(leader.books.betas, rel=1e-13)
    assert follower.books.objective == leader.books.objective


def test_books_loaded_from_their_changes_decide_alike():
    goals, pages = random_instance(6, {"a": 120, "b": 20}, 300)
    engine, changes = engine_for(contracts_for(goals, **FLIGHT, pacing="even")), Changes()
    for number, page in enumerate(pages):
        quote = engine.quote(view_of(page), at(number / 500))
        engine.settle(quote, offers_in_request(quote), changes)
    runs = {name: tuple(np.array(sorted(c.items())).T) for name, c in changes.bookings.items()}
    loaded = Books(engine.books.catalog, runs, changes.totals)
    loaded.advance(at(299 / 500))
    assert loaded.betas == pytest.approx(engine.books.betas)
    assert upper_bound(loaded) == pytest.approx(upper_bound(engine.books))
