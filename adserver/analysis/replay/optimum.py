"""The best valid assignment in hindsight, solved exactly where time allows.

Every slot starts out sold at its bid, so only contracts that would pay more need an arc.
"""

import math
import time
from array import array

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.analysis.replay.assignment import Arcs, PacingStages, assign
from adserver.analysis.replay.flow import Ints
from adserver.core.account import weight
from adserver.core.books import Books
from adserver.core.catalog import Candidates, Catalog
from adserver.core.fields import Positions
from adserver.core.money import Micros, to_micros
from adserver.core.schedule import LEAD, STEPS


class Optimum(Struct):
    """The best assignment in hindsight: what it earns, in micros, and what it delivers.

    `by_page` and `bound_by_page` split the totals by page view. If time ran out, `total` is an
    upper bound, `gap` above the assignment that the rest describe.
    """

    total: float
    bound: float  # Σ c_a·R_a(OPT), the exchange included with c = 1.
    by_page: NDArray[np.float64]
    bound_by_page: NDArray[np.float64]
    delivered: list[int]
    gap: float = 0.0


class OfflineProblem:
    """A trace's slots with their bids and eligible contracts, gathered to be solved whole.

    All its solutions together search for at most `seconds` to keep rivals apart.
    """

    def __init__(self, catalog: Catalog, seconds: float = math.inf) -> None:
        self._catalog = catalog
        self._seconds = seconds
        self._deadline = math.inf
        self._by_pacing: dict[bytes, Optimum] = {}  # By which contracts are paced.

        # By page view.
        self._pages = 0
        self._copies = array("q")
        self._times = array("d")
        self._rivalries: list[tuple[int, Positions]] = []  # Each with the page that it starts at.

        # By slot.
        self._bids = array("q")
        self._page_of = array("q")
        self._arc_counts = array("q")
        self._hidden: list[tuple[int, float, Micros]] = []  # Slot, floor and minimum floor.

        # By arc, as the bytes of numpy arrays.
        self._contracts = bytearray()
        self._values = bytearray()

    def add_page(
        self, candidates: list[Candidates], bids: list[Micros], now: float | None, copies: int = 1
    ) -> None:
        """Add `copies` of a page view, given each slot's eligible contracts and its bid."""
        self._copies.append(copies)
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

    def hide(self, at: int, floor: float, minimum: Micros) -> None:
        """Note that slot `at` of the page added next may have had a bid under the CPM `floor`.

        `minimum` is the least that the publisher takes for the slot.
        """
        self._hidden.append((len(self._bids) + at, floor, minimum))

    def solve_paced(self, books: Books) -> Optimum | None:
        """The optimum under the pacing in `books`, unless they pace no contract."""
        if not books.paced.any():
            return None
        key = books.paced.tobytes()
        if key not in self._by_pacing:
            self._by_pacing[key] = self.solve(books)
        return self._by_pacing[key]

    def solve(self, books: Books | None = None) -> Optimum:
        """The optimum that is bound by the pacing in `books`, or without them by none."""
        return self._solve(np.array(self._bids, np.int64), books)

    def solve_with_hidden_bids(self, highest: Micros) -> Optimum:
        """The optimum had each hidden bid been its floor, or `highest` where that was infinite."""
        bids = np.array(self._bids, np.int64)
        for slot, floor, minimum in self._hidden:
            bid = highest if floor == math.inf else to_micros(floor)
            bids[slot] = bid if bid > minimum else 0
        return self._solve(bids, None)

    def _solve(self, bids: Ints, books: Books | None) -> Optimum:
        self._deadline = min(self._deadline, time.monotonic() + self._seconds)

        page_of = np.array(self._page_of, np.int64)
        copies = np.array(self._copies, np.int64)[page_of]
        slots = np.repeat(np.arange(len(bids)), np.array(self._arc_counts, np.int64))
        contracts = np.frombuffer(self._contracts, np.intp).astype(np.int64)
        values = np.frombuffer(self._values).astype(np.int64)
        better = values > bids[slots]
        if not better.all():
            slots = slots[better]
            contracts = contracts[better]
            values = values[better]

        pages = page_of[slots]
        width = len(self._catalog.contracts)
        taken = np.zeros(0, np.int64)
        gap = 0.0
        if len(slots):
            page_contracts = pages * width + contracts
            page_rivals = pages * width + self._rivalries_of(contracts, pages)
            arcs = Arcs(slots, values - bids[slots], copies[slots], page_contracts, page_rivals)
            stages = self._stages(contracts, pages, books)
            taken, gap = assign(arcs, stages, self._deadline)

        capacities = self._catalog.capacities.tolist()
        weights = books.weights if books else np.array([weight(int(n) or 1) for n in capacities])
        sold = (copies - np.bincount(slots, taken, len(bids))) * bids.astype(np.float64)
        paid = values.astype(np.float64) * taken
        earned = sold + np.bincount(slots, paid, len(bids))
        weighted = sold + np.bincount(slots, paid * weights[contracts], len(bids))
        return Optimum(
            float(earned.sum()) + gap,
            float(weighted.sum()),
            np.bincount(page_of, earned, self._pages).astype(np.float64),
            np.bincount(page_of, weighted, self._pages).astype(np.float64),
            np.bincount(contracts, taken, width).astype(np.int64).tolist(),
            gap,
        )

    def _stages(self, contracts: Ints, pages: Ints, books: Books | None) -> PacingStages:
        """The pacing stages of the arcs with these contracts and pages. Unpaced ones have one."""
        schedule = self._catalog.schedule
        opened = np.full(len(contracts), STEPS)
        limits = np.repeat(self._catalog.capacities.astype(np.int64)[:, None], STEPS + 1, axis=1)
        if books:
            times = np.array(self._times)[pages]
            order = contracts.argsort(kind="stable")
            edges = np.searchsorted(contracts[order], np.arange(len(limits) + 1))
            for at in np.flatnonzero(books.paced).tolist():
                arcs = order[edges[at] : edges[at + 1]]
                opened[arcs] = LEAD + np.searchsorted(schedule.openings[at], times[arcs], "right")
                limits[at] = schedule.limits(at)

        used, of_arc = np.unique(contracts * (STEPS + 1) + opened, return_inverse=True)
        has_next = np.append(np.diff(used // (STEPS + 1)) == 0, False)
        return PacingStages(of_arc, np.minimum(limits.ravel()[used], sum(self._copies)), has_next)

    def _rivalries_of(self, contracts: Ints, pages: Ints) -> Ints:
        first_pages, tables = zip(*self._rivalries, strict=True)
        table_of = np.searchsorted(first_pages, pages, side="right") - 1
        groups: Ints = np.array(tables, np.int64)[table_of, contracts]
        return groups
