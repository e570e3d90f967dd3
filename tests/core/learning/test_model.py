"""The traffic model learns under any policy."""

import numpy as np
import pytest

from adserver.core.calendar import DAY
from adserver.core.learning.model import TrafficModel
from adserver.core.learning.segments import Segments
from adserver.core.quote import offers_in_request
from tests.support.engine import engine_for
from tests.support.flights import ZERO, expected_slots, finished, flight, visits


def test_a_model_of_another_policys_traffic_finds_the_audience_of_a_new_contract():
    engine, model = engine_for([flight()]), TrafficModel()
    for now, view in visits(days=3):
        quote = engine.quote(view, now)
        engine.settle(quote, offers := offers_in_request(quote))
        model.observe(engine.books, quote, offers, now)
    draft = engine_for([flight("new", first=30, targeting={"region": "north"})]).books.catalog
    supply = finished(Segments(model.sample, draft).supply(model.sample.weights(DAY)))
    assert supply.shares[supply.segments].sum() == pytest.approx(0.1, abs=0.02)
    assert expected_slots(model.profile, ZERO / DAY + 3, *(ZERO / DAY + np.array([3, 4]))) == (
        pytest.approx([500], rel=0.05)
    )
