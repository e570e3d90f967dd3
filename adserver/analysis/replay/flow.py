"""The solver of minimum-cost flows: LEMON, imported when it is first needed."""

import numpy as np
from numpy.typing import NDArray

from adserver.errors import TraceError

Ints = NDArray[np.int64]

# Cost scaling multiplies each cost by 16 times the nodes, in 64 bits and unchecked. This bound on
# cost times nodes leaves its potentials room to grow 32 times larger still.
_MOST_TO_SCALE = 2**54


def cheapest_flow(tails: Ints, heads: Ints, capacities: Ints, costs: Ints, supplies: Ints) -> Ints:
    """The flow on each arc, in a flow of least cost. Raises TraceError if none is found.

    The first four arrays have an item for each arc. `supplies` has one for each node, and adds up
    to 0.
    """
    from pylmcf.pylmcf_cpp import lmcf_cost_scaling

    nodes = len(supplies)
    try:
        while (step := _cost_step(costs, nodes)) > 1:
            # Too large, so solve in whole steps first. Reduced costs have the same optimum, and
            # keep it when cut off where the remainders around a cycle cannot outweigh them.
            steps, remainders = np.divmod(costs, step)
            _, potentials = lmcf_cost_scaling(
                supplies, tails, heads, capacities, steps, return_potentials=True
            )
            reduced = steps + potentials[tails] - potentials[heads]
            costs = reduced.clip(-2 * nodes, 2 * nodes) * step + remainders
        flows: Ints = lmcf_cost_scaling(supplies, tails, heads, capacities, costs)
    except (RuntimeError, ValueError) as error:
        raise TraceError(f"the optimum could not be solved ({error})") from None
    return flows


def _cost_step(costs: Ints, nodes: int) -> int:
    """What the costs must be divided by for the solver to take them: 1 if they fit as they are."""
    return 1 + int(np.abs(costs).max(initial=0)) * nodes // _MOST_TO_SCALE
