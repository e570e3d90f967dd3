"""What was learned survives saving, and an upgrade."""

from pathlib import Path

import numpy as np
import pytest

from adserver.analysis.traces.month import START
from adserver.core.calendar import DAY
from adserver.core.learning.learner import Learner
from adserver.core.learning.sample import decode
from tests.support.contracts import contracts_for
from tests.support.engine import engine_for, serve_page
from tests.support.flights import WEEK_FLIGHT, run_adaptive
from tests.support.instances import random_instance


def test_what_was_learned_follows_contracts_through_saving_and_reordering():
    goals, pages = random_instance(3, {"a": 200, "b": 30}, 800)
    learner = run_adaptive(goals, pages, 0.8, share_of_flight=0.5).policy.learner
    restored = Learner(bytes(learner))
    restored.follow(
        engine_for(contracts_for({"new": 1, "b": 30, "a": 200}, **WEEK_FLIGHT)).books.catalog
    )
    assert np.isfinite(learner.prices).all()
    np.testing.assert_array_equal(restored.prices, [np.nan, *learner.prices[::-1]])


def test_what_the_first_release_learned_carries_over():
    """The file is its state after three days of 1 slot an hour until noon UTC and 9 after it."""
    learner = Learner(Path(__file__).with_name("learner_format_1.msgpack").read_bytes())
    engine = engine_for(contracts_for({"b": 70, "a": 140}, **WEEK_FLIGHT), policy="adaptive")
    engine.policy.learner, catalog, now = learner, engine.books.catalog, START.timestamp()
    learner.follow(catalog)
    assert learner.prices[::-1] == pytest.approx([0, 1999980], abs=1)
    by_noon, by_midnight = learner.traffic.profile.forecast(now).until(now + DAY * np.r_[0.5, 1])
    assert (by_noon, by_midnight) == pytest.approx((12, 120), abs=12)
    assert len(learner.traffic.sample) == 360
    found = decode(learner.traffic.sample.audiences[0]).candidates(catalog)
    assert dict(zip(found.positions, found.values, strict=True)) == {0: 6e6, 1: 4e6}
    for number in range(30):
        serve_page(engine, [({"a": 4.0, "b": 6.0}, 1.0)], now + 60 * number)
    assert learner.repricings and np.isfinite(learner.prices).all()
