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
    """The possible matches of a slot with a contract, in columns with an item for each."""

    slots: Ints
    gains: Ints  # What the contract would pay above the bid, in micros.
    copies: Ints  # How many such slots there are.
    page_contracts: Ints  # A number that the arcs of one contract on one page share.
    page_rivals: Ints  # A number that the arcs of rivals on one page share.


class PacingStages(Struct):
    """The stretches of each contract's flight in which its pacing limit stands at one level.

    Stages are in order of contract and then of time. `of_arc` has each arc's stage. `limits` binds
    a stage together with all the contract's earlier ones, and `has_next` says that it has a later
    one.
    """

    of_arc: Ints
    limits: Ints
    has_next: NDArray[np.bool_]


def assign(arcs: Arcs, stages: PacingStages, deadline: float) -> tuple[Ints, float]:
    """The best assignment: how many slots go along each arc, and a gap.

    The gap is the most by which any other assignment could gain more. It is 0 unless the
    `deadline`, on the monotonic clock, came first.
    """
    # A flow can keep one contract from appearing twice on a page, but not two rival ones.
    relaxed = _by_flow(arcs, stages, arcs.copies)
    _, groups = np.unique(arcs.page_rivals, return_inverse=True)
    if (np.bincount(groups, relaxed)[groups] <= arcs.copies).all():
        return relaxed, 0

    gains = arcs.gains.astype(np.float64)
    taken = _without_rivals(arcs, stages, groups, relaxed)
    most = float(gains @ relaxed)
    seconds = deadline - time.monotonic()
    if gains @ taken < most and seconds > 0:
        found, bound = _by_integer_program(arcs, stages, seconds)
        if found is not None and gains @ found > gains @ taken:
            taken = found
        most = min(most, bound)
    return taken, max(0, most - float(gains @ taken))


def _without_rivals(arcs: Arcs, stages: PacingStages, groups: Ints, relaxed: Ints) -> Ints:
    """A valid assignment: of the rivals on a page, only the one that gained most may stay."""
    order = np.lexsort((arcs.gains, arcs.gains * relaxed.astype(np.float64), groups))
    best = order[np.append(np.diff(groups[order]) > 0, True)]
    stays = arcs.page_contracts == arcs.page_contracts[best][groups]
    return _by_flow(arcs, stages, arcs.copies * stays)


def _by_flow(arcs: Arcs, stages: PacingStages, allowed: Ints) -> Ints:
    """The best assignment with at most `allowed` slots on each arc, ignoring rivals."""
    _, first_of_slot, slot_of = np.unique(arcs.slots, return_index=True, return_inverse=True)
    _, firsts, page_contract_of, uses = np.unique(
        arcs.page_contracts, return_index=True, return_inverse=True, return_counts=True
    )
    supplies = arcs.copies[first_of_slot]

    # Nodes: the sink, stages, slots, and then one for each contract that several slots of one
    # page could go to. The arc that leaves such a page node holds the contract to one of them.
    stage_nodes = 1 + np.arange(len(stages.limits))
    slot_nodes = stage_nodes[-1] + 1 + np.arange(slot_of.max() + 1)
    shared = uses > 1
    page_nodes = slot_nodes[-1] + np.cumsum(shared)
    heads = np.where(
        shared[page_contract_of], page_nodes[page_contract_of], stage_nodes[stages.of_arc]
    )

    # Tails, heads, capacities and costs. The arcs that were asked about come first.
    shared_arcs = firsts[shared]
    parts: list[tuple[Ints | int, ...]] = [
        (slot_nodes[slot_of], heads, allowed, -(arcs.gains // np.gcd.reduce(arcs.gains))),
        (page_nodes[shared], stage_nodes[stages.of_arc[shared_arcs]], arcs.copies[shared_arcs], 0),
        (slot_nodes, 0, supplies, 0),  # To the exchange.
        (stage_nodes, (stage_nodes + 1) * stages.has_next, stages.limits, 0),
    ]
    columns = zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    tails, heads, capacities, costs = map(np.concatenate, columns)

    node_supplies = np.zeros(page_nodes[-1] + 1, np.int64)
    node_supplies[slot_nodes] = supplies
    node_supplies[0] = -supplies.sum()
    try:
        return cheapest_flow(tails, heads, capacities, costs, node_supplies)[: len(allowed)]
    except TraceError as error:
        raise TraceError(f"{error}; use --no-optimum") from None


def _by_integer_program(
    arcs: Arcs, stages: PacingStages, seconds: float
) -> tuple[Ints | None, float]:
    """The best assignment found in that time, if any, and a bound on the gain of all."""
    from scipy.optimize import Bounds, LinearConstraint
    from scipy.sparse import csr_array

    # A variable for each arc, then for each stage what its contract has by the end of it.
    arc_numbers = np.arange(len(arcs.gains))
    stage_numbers = np.arange(len(stages.limits))
    earlier = stage_numbers[stages.has_next]
    width = len(arc_numbers) + len(stage_numbers)

    def sums(rows: Ints, columns: Ints, height: int) -> csr_array:
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))

    def once_a_copy(groups: Ints) -> LinearConstraint:
        _, firsts, rows = np.unique(groups, return_index=True, return_inverse=True)
        return LinearConstraint(sums(rows, arc_numbers, len(firsts)), ub=arcs.copies[firsts])

    from_arcs = sums(stages.of_arc, arc_numbers, len(stage_numbers))
    carried_over = sums(earlier + 1, len(arc_numbers) + earlier, len(stage_numbers))
    by_the_end = sums(stage_numbers, len(arc_numbers) + stage_numbers, len(stage_numbers))
    conserved = LinearConstraint(from_arcs + carried_over - by_the_end, lb=0, ub=0)

    result = _milp(
        seconds,
        c=np.concatenate((-arcs.gains.astype(np.float64), np.zeros(len(stage_numbers)))),
        constraints=[once_a_copy(arcs.slots), once_a_copy(arcs.page_rivals), conserved],
        integrality=np.ones(width, np.int64),
        bounds=Bounds(0, np.concatenate((arcs.copies, stages.limits))),
        # On these programs presolve takes far longer than the search, and overruns the limit.
        options={"mip_rel_gap": 0, "time_limit": seconds, "presolve": False},
    )
    if result is None or result.x is None:
        return None, np.inf

    taken = np.rint(result.x[: len(arc_numbers)]).astype(np.int64)
    if result.success:
        return taken, float(arcs.gains.astype(np.float64) @ taken)
    return taken, -result.mip_dual_bound if result.mip_dual_bound else np.inf


def _milp(seconds: float, **program: Any) -> Any:
    """The result of SciPy's `milp`, or None if its process failed or had to be ended.

    HiGHS can overrun its limit by minutes, so a large program gets a process to be ended.
    """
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
