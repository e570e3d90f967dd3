"""The solver of minimum-cost flows, whose import is slow."""

import numpy as np
from numpy.typing import NDArray

from adserver.errors import TraceError

Ints = NDArray[np.int64]


def cheapest_flow(tails: Ints, heads: Ints, capacities: Ints, costs: Ints, supplies: Ints) -> Ints:
    """The flow on each arc. `supplies` has an entry for each node, and adds up to 0."""
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    flow = SimpleMinCostFlow()
    arcs = flow.add_arcs_with_capacity_and_unit_cost(tails, heads, capacities, costs)
    flow.set_nodes_supplies(np.arange(len(supplies)), supplies)
    if (status := flow.solve()) != flow.OPTIMAL:
        raise TraceError(f"the optimum could not be solved ({status.name})")
    flows: Ints = flow.flows(arcs)
    return flows
