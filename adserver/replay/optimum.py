"""The best valid assignment in hindsight, solved exactly.

Every slot starts out sold at its bid, so only contracts that would pay more need an arc.
"""

import math
from array import array

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.core.account import weight
from adserver.core.books import Books
from adserver.core.catalog import Candidates, Catalog, Positions
from adserver.core.money import Micros
from adserver.core.schedule import LEAD, STEPS
from adserver.errors import TraceError

Ints = NDArray[np.int64]


class Optimum(Struct):
    """In micros. `by_page` and `bound_by_page` split the totals by page view."""

    total: float
    bound: float  # Σ c_a·R_a(OPT), the exchange included with c = 1.
    by_page: NDArray[np.float64]
    bound_by_page: NDArray[np.float64]
    delivered: list[int]


class _Rooms(Struct):
    """A room holds what a contract gets while its pacing limit stands at one level.

    Rooms are in order of contract and then of time. `limits` binds a room together with all the
    contract's earlier ones, and `has_next` says that the contract has a later one.
    """

    of_arc: Ints
    limits: Ints
    has_next: NDArray[np.bool_]


class OfflineProblem:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
        self._bids = array("q")
        self._page_of = array("q")
        self._times = array("d")
        self._arc_counts = array("q")
        self._contracts = bytearray()
        self._values = bytearray()
        self._pages = 0
        self._paced: dict[bytes, Optimum] = {}
        self._rivalries: list[tuple[int, Positions]] = []  # Each with the page that it starts at.

    def add_page(self, candidates: list[Candidates], bids: list[Micros], now: float | None) -> None:
        rivalry = self._catalog.rivalry(now)
        if not self._rivalries or rivalry is not self._rivalries[-1][1]:
            self._rivalries.append((self._pages, rivalry))
        for found, bid in zip(candidates, bids, strict=True):
            better = found.values > bid
            values = found.values[better]
            self._bids.append(bid)
            self._page_of.append(self._pages)
            self._arc_counts.append(len(values))
            self._contracts += found.positions[better].tobytes()
            self._values += values.tobytes()
        self._times.append(math.inf if now is None else now)
        self._pages += 1

    def solve_paced(self, books: Books) -> Optimum | None:
        """The optimum under the pacing in `books`, unless they pace no contract."""
        if not books.paced.any():
            return None
        if (key := books.paced.tobytes()) not in self._paced:
            self._paced[key] = self.solve(books)
        return self._paced[key]

    def solve(self, books: Books | None = None) -> Optimum:
        """The optimum that is bound by the pacing in `books`, or without them by none."""
        bids, page_of = np.array(self._bids, np.int64), np.array(self._page_of, np.int64)
        slots = np.repeat(np.arange(len(bids)), np.array(self._arc_counts, np.int64))
        contracts = np.frombuffer(self._contracts, np.intp).astype(np.int64)
        values = np.frombuffer(self._values).astype(np.int64)
        taken = np.zeros(len(slots), np.bool_)
        if len(slots):
            rooms = self._rooms(contracts, page_of[slots], books)
            taken = self._assign(slots, contracts, values - bids[slots], page_of[slots], rooms)

        capacities = self._catalog.capacities.tolist()
        weights = books.weights if books else np.array([weight(int(n) or 1) for n in capacities])
        earned, weighted = bids.astype(np.float64), bids.astype(np.float64)
        earned[slots[taken]] = values[taken]
        weighted[slots[taken]] = values[taken] * weights[contracts[taken]]
        return Optimum(
            float(earned.sum()),
            float(weighted.sum()),
            np.bincount(page_of, earned, self._pages).astype(np.float64),
            np.bincount(page_of, weighted, self._pages).astype(np.float64),
            np.bincount(contracts[taken], minlength=len(weights)).tolist(),
        )

    def _rooms(self, contracts: Ints, pages: Ints, books: Books | None) -> _Rooms:
        schedule, opened = self._catalog.schedule, np.full(len(contracts), STEPS)
        limits = np.repeat(self._catalog.capacities.astype(np.int64)[:, None], STEPS + 1, axis=1)
        if books:
            times, order = np.array(self._times)[pages], contracts.argsort(kind="stable")
            edges = np.searchsorted(contracts[order], np.arange(len(limits) + 1))
            for at in np.flatnonzero(books.paced).tolist():
                arcs = order[edges[at] : edges[at + 1]]
                opened[arcs] = LEAD + np.searchsorted(schedule.openings[at], times[arcs], "right")
                limits[at] = schedule.limits(at)
        used, of_arc = np.unique(contracts * (STEPS + 1) + opened, return_inverse=True)
        has_next = np.append(np.diff(used // (STEPS + 1)) == 0, False)
        return _Rooms(of_arc, np.minimum(limits.ravel()[used], len(self._bids)), has_next)

    def _assign(
        self, slots: Ints, contracts: Ints, gains: Ints, pages: Ints, rooms: _Rooms
    ) -> NDArray[np.bool_]:
        width = len(self._catalog.contracts)
        taken = _by_flow(slots, gains, pages * width + contracts, rooms)
        # A flow can keep one contract from appearing twice on a page, but not two rival ones.
        first_pages, tables = zip(*self._rivalries, strict=True)
        table_of = np.searchsorted(first_pages, pages, side="right") - 1
        rivalries = pages * width + np.array(tables, np.int64)[table_of, contracts]
        if len(np.unique(rivalries[taken])) < taken.sum():
            return _by_integer_program(slots, gains, rivalries, rooms)
        return taken


def _by_flow(slots: Ints, gains: Ints, places: Ints, rooms: _Rooms) -> NDArray[np.bool_]:
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    # Nodes: the sink, rooms, slots, then a gate where slots of one page share a contract.
    _, slot_of = np.unique(slots, return_inverse=True)
    _, firsts, place_of, uses = np.unique(
        places, return_index=True, return_inverse=True, return_counts=True
    )
    room_nodes = 1 + np.arange(len(rooms.limits))
    slot_nodes = room_nodes[-1] + 1 + np.arange(slot_of.max() + 1)
    shared = uses > 1
    gates = slot_nodes[-1] + np.cumsum(shared)
    heads = np.where(shared[place_of], gates[place_of], room_nodes[rooms.of_arc])

    flow = SimpleMinCostFlow()

    def connect(tails: Ints, heads: Ints | int, room: Ints | int, costs: Ints | int) -> Ints:
        columns = (np.ascontiguousarray(c) for c in np.broadcast_arrays(tails, heads, room, costs))
        arcs: Ints = flow.add_arcs_with_capacity_and_unit_cost(*columns)
        return arcs

    choices = connect(slot_nodes[slot_of], heads, 1, -(gains // np.gcd.reduce(gains)))
    connect(gates[shared], room_nodes[rooms.of_arc[firsts[shared]]], 1, 0)
    connect(slot_nodes, 0, 1, 0)
    connect(room_nodes, (room_nodes + 1) * rooms.has_next, rooms.limits, 0)
    flow.set_nodes_supplies(slot_nodes, np.ones(len(slot_nodes), np.int64))
    flow.set_node_supply(0, -len(slot_nodes))
    status = flow.solve()
    if status != flow.OPTIMAL:
        raise TraceError(f"the optimum could not be solved ({status.name}); use --no-optimum")
    taken: NDArray[np.bool_] = flow.flows(choices) > 0
    return taken


def _by_integer_program(
    slots: Ints, gains: Ints, rivalries: Ints, rooms: _Rooms
) -> NDArray[np.bool_]:
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import csr_array

    # A variable for each arc, then for each room what its contract has by the end of it.
    arcs, own = np.arange(len(gains)), np.arange(len(rooms.limits))
    earlier, width = own[rooms.has_next], len(arcs) + len(own)

    def sums(rows: Ints, columns: Ints, height: int) -> csr_array:
        return csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))

    def at_most_one(groups: Ints) -> LinearConstraint:
        names, rows = np.unique(groups, return_inverse=True)
        return LinearConstraint(sums(rows, arcs, len(names)), ub=1)

    entering = sums(rooms.of_arc, arcs, len(own)) + sums(earlier + 1, len(arcs) + earlier, len(own))
    kept = LinearConstraint(entering - sums(own, len(arcs) + own, len(own)), lb=0, ub=0)
    result = milp(
        np.concatenate((-gains.astype(np.float64), np.zeros(len(own)))),
        constraints=[at_most_one(slots), at_most_one(rivalries), kept],
        integrality=np.ones(width, np.int64),
        bounds=Bounds(0, np.concatenate((np.ones(len(arcs)), rooms.limits))),
        options={"mip_rel_gap": 0},
    )
    if not result.success or result.x is None:
        raise TraceError(f"the optimum could not be solved ({result.message}); use --no-optimum")
    return result.x[: len(arcs)] > 0.5
