"""Warnings about comparisons that mislead."""

import numpy as np
import pytest

from adserver.replay import ArrayTrace, replay
from tests.support.contracts import contract


@pytest.mark.parametrize(
    ("terms", "times", "caveat"),
    [
        ({"end": "1970-01-31T00:00:00Z"}, [0, 7 * 86_400], "only part of the flight of 'a'"),
        ({"end": "1970-01-31T00:00:00Z"}, None, "no times"),
        ({"start": "1971-01-01T00:00:00Z"}, [0, 1], "no contract was eligible"),
        ({"hard_cap": True}, None, "caps of 'a'"),
        ({"end": "1970-01-08T00:00:00Z"}, [0, 7 * 86_400 - 60], None),
    ],
)
def test_a_comparison_that_misleads_says_so(terms, times, caveat):
    trace = ArrayTrace([1, 1], [[2], [2]], ["a"], times=times)
    warnings = replay(trace, {"contracts": [contract(impressions=np.int64(5), **terms)]}).warnings
    assert caveat in warnings[-1] if caveat else not warnings
