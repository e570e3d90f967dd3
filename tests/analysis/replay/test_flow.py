"""The minimum-cost flow solver, against an assignment solver."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from adserver import TraceError
from adserver.analysis.replay.flow import cheapest_flow


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("surcharge", [0, 2**48, 2**55])
def test_the_flow_is_exact_however_large_the_costs(seed, surcharge):
    """A surcharge that depends on the tail alone leaves the best assignment as it is."""
    size = 40
    random = np.random.default_rng(seed)
    costs = random.integers(-50, 50, (size, size))
    surcharges = random.integers(-surcharge, surcharge + 1, (size, 1))
    tails, heads = np.divmod(np.arange(size * size), size)
    supplies = np.repeat([1, -1], size)
    flows = cheapest_flow(
        tails, size + heads, np.ones_like(tails), (costs + surcharges).ravel(), supplies
    )
    assert flows @ costs.ravel() == costs[linear_sum_assignment(costs)].sum()


def test_a_supply_that_cannot_be_carried_is_an_error():
    with pytest.raises(TraceError, match="could not be solved"):
        cheapest_flow(*map(np.array, ([0], [1], [1], [0], [2, -2])))
