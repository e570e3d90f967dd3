"""The readings of a replay that its charts are drawn from."""

import pytest

from adserver.analysis.traces.visit import Visit
from adserver.replay import replay
from tests.support.traces import page


def test_a_long_trace_gets_evenly_spaced_readings_and_one_at_its_end():
    readings = replay([Visit(None, page(2))] * 3301, {}).history.readings
    pages = [*range(4, 3301, 4), 3301]
    assert [reading.page for reading in readings] == pages
    earned = pytest.approx([count * 0.002 for count in pages])
    assert [reading.earned[0] for reading in readings] == earned
    assert [reading.optimum for reading in readings] == earned
