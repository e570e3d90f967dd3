"""Give slots to contracts for the greatest gain: by a flow, or else by an integer program."""

import pickle
import subprocess
import sys
import time
from typing import Any

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.analysis.replay.flow import Ints, cheapest_flow
from adserver.errors import TraceError

_SMALL_PROGRAM = 5000  # In variables.
_GRACE_SECONDS = 3
_SOLVE = """
import pickle, sys
from scipy.optimize import milp
pickle.dump(milp(**pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
"""


class Arcs(Struct):
    """Each is a contract that could have a slot. `copies` is how many such slots there are."""

    slots: Ints
    gains: Ints
    copies: Ints
    places: Ints  # The same for one contract on one page.
    rivalries: Ints  # The same for rivals on one page.


class Rooms(Struct):
    """A room holds what a contract gets while its pacing limit stands at one level.

    Rooms are in order of contract and then of time. `limits` binds a room together with all the
    contract's earlier ones, and `has_next` says that the contract has a later one.
    """

    of_arc: Ints
    limits: Ints
    has_next: NDArray[np.bool_]


def assign(arcs: Arcs, rooms: Rooms, deadline: float) -> tuple[Ints, float]:
    """How many slots go along each arc, and the most that any other assignment could gain on it.

    That is 0 unless the `deadline`, on the monotonic clock, came first.
    """
    # A flow can keep one contract from appearing twice on a page, but not two rival ones.
    relaxed = _by_flow(arcs, rooms, arcs.copies)
    _, groups = np.unique(arcs.rivalries, return_inverse=True)
    if (np.bincount(groups, relaxed)[groups] <= arcs.copies).all():
        return relaxed, 0
    gains = arcs.gains.astype(np.float64)
    taken = _without_rivals(arcs, rooms, groups, relaxed)
    most = float(gains @ relaxed)
    if gains @ taken < most and (seconds := deadline - time.monotonic()) > 0:
        found, bound = _by_integer_program(arcs, rooms, seconds)
        if found is not None and gains @ found > gains @ taken:
            taken = found
        most = min(most, bound)
    return taken, max(0, most - float(gains @ taken))


def _without_rivals(arcs: Arcs, rooms: Rooms, groups: Ints, relaxed: Ints) -> Ints:
    """A valid assignment: of the rivals on a page, only the one that gained most may stay."""
    order = np.lexsort((arcs.gains, arcs.gains * relaxed.astype(np.float64), groups))
    best = order[np.append(np.diff(groups[order]) > 0, True)]
    return _by_flow(arcs, rooms, arcs.copies * (arcs.places == arcs.places[best][groups]))


def _by_flow(arcs: Arcs, rooms: Rooms, allowed: Ints) -> Ints:
    # Nodes: the sink, rooms, slots, then a gate where slots of one page share a contract.
    _, first_of_slot, slot_of = np.unique(arcs.slots, return_index=True, return_inverse=True)
    _, firsts, place_of, uses = np.unique(
        arcs.places, return_index=True, return_inverse=True, return_counts=True
    )
    supplies = arcs.copies[first_of_slot]
    room_nodes = 1 + np.arange(len(rooms.limits))
    slot_nodes = room_nodes[-1] + 1 + np.arange(slot_of.max() + 1)
    shared = uses > 1
    gates = slot_nodes[-1] + np.cumsum(shared)
    heads = np.where(shared[place_of], gates[place_of], room_nodes[rooms.of_arc])

    # Tails, heads, capacities and costs. The arcs that were asked about come first.
    parts: list[tuple[Ints | int, ...]] = [
        (slot_nodes[slot_of], heads, allowed, -(arcs.gains // np.gcd.reduce(arcs.gains))),
        (gates[shared], room_nodes[rooms.of_arc[firsts[shared]]], arcs.copies[firsts[shared]], 0),
        (slot_nodes, 0, supplies, 0),
        (room_nodes, (room_nodes + 1) * rooms.has_next, rooms.limits, 0),
    ]
    columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    tails, heads, capacities, costs = map(np.concatenate, columns)
    by_node = np.zeros(gates[-1] + 1, np.int64)
    by_node[slot_nodes] = supplies
    by_node[0] = -supplies.sum()
    try:
        return cheapest_flow(tails, heads, capacities, costs, by_node)[: len(allowed)]
    except TraceError as error:
        raise TraceError(f"{error}; use --no-optimum") from None


def _by_integer_program(arcs: Arcs, rooms: Rooms, seconds: float) -> tuple[Ints | None, float]:
    """The best assignment found in that time, if any, and a bound on the gain of all."""
    from scipy.optimize import Bounds, LinearConstraint
    from scipy.sparse import csr_array

    # A variable for each arc, then for each room what its contract has by the end of it.
    each = np.arange(len(arcs.gains))
    own = np.arange(len(rooms.limits))
    earlier = own[rooms.has_next]
    width = len(each) + len(own)

    def sums(rows: Ints, columns: Ints, height: int) -> csr_array:
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))

    def once_a_copy(groups: Ints) -> LinearConstraint:
        _, firsts, rows = np.unique(groups, return_index=True, return_inverse=True)
        return LinearConstraint(sums(rows, each, len(firsts)), ub=arcs.copies[firsts])

    entering = sums(rooms.of_arc, each, len(own)) + sums(earlier + 1, len(each) + earlier, len(own))
    kept = LinearConstraint(entering - sums(own, len(each) + own, len(own)), lb=0, ub=0)
    result = _milp(
        seconds,
        c=np.concatenate((-arcs.gains.astype(np.float64), np.zeros(len(own)))),
        constraints=[once_a_copy(arcs.slots), once_a_copy(arcs.rivalries), kept],
        integrality=np.ones(width, np.int64),
        bounds=Bounds(0, np.concatenate((arcs.copies, rooms.limits))),
        # On these programs presolve takes far longer than the search, and overruns the limit.
        options={"mip_rel_gap": 0, "time_limit": seconds, "presolve": False},
    )
    if result is None or result.x is None:
        return None, np.inf
    taken = np.rint(result.x[: len(each)]).astype(np.int64)
    if result.success:
        return taken, float(arcs.gains.astype(np.float64) @ taken)
    return taken, -result.mip_dual_bound if result.mip_dual_bound else np.inf


def _milp(seconds: float, **program: Any) -> Any:
    """HiGHS can overrun its limit by minutes, so a large program gets a process to be ended."""
    from scipy.optimize import milp

    if len(program["c"]) <= _SMALL_PROGRAM or seconds == np.inf:
        return milp(**program)
    try:
        solver = subprocess.run(
            [sys.executable, "-P", "-c", _SOLVE],
            input=pickle.dumps(program),
            capture_output=True,
            timeout=seconds + _GRACE_SECONDS,
            check=True,
        )
        return pickle.loads(solver.stdout)
    except (subprocess.SubprocessError, OSError, pickle.UnpicklingError):
        return None
