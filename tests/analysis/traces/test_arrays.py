"""Traces held in numpy arrays."""

import numpy as np
import pytest

from adserver import ConfigError, TraceError
from adserver.replay import ArrayTrace, replay
from tests.support.contracts import contract


def test_arrays_are_checked():
    config, times = (
        {"contracts": [contract()]},
        np.array(["2026-03-02", "2026-03-03"], "datetime64[D]"),
    )
    assert [v.time for v in ArrayTrace([1, 2], [[1], [2]], ["a"], times=times)] == [
        1_772_409_600,
        1_772_496_000,
    ]
    assert replay(ArrayTrace([], np.empty((0, 1)), ["a"]), config).optimum == 0
    for bids, values, name, more in (
        ([-1], [[1]], "a", {}),
        ([1], [1], "a", {}),
        ([1], [[1]], "b", {}),
        ([1, 1], [[1], [1]], "a", {"times": [2, 1]}),
    ):
        with pytest.raises(TraceError):
            replay(ArrayTrace(bids, values, [name], **more), config)
    with pytest.raises(ConfigError, match="greedy"):
        replay([], config, "gredy")
