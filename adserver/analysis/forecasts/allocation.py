"""Share out the coming slots between contracts and the exchange, as a minimum-cost flow.

It is replay's optimum, with slots that are alike taken together. `audiences` defines slot groups,
candidates and bands, and `future_traffic` defines cells.

Slots start at a node for each slot group of each cell, and reach the sink in one of two ways:

- They are sold to the exchange, along an arc for each band of bids.
- They go along a candidate's arc to a *stage* of its contract: a node whose way out holds the
  contract to what its pacing allows by some time. Where a page could show a contract twice, or
  beside a rival, they first pass a *page limit*: an arc that carries one slot a page view.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from adserver.analysis.forecasts.arrays import sum_by
from adserver.analysis.forecasts.audiences import PageGroup, PriceBands
from adserver.analysis.forecasts.future_traffic import FutureTraffic
from adserver.analysis.forecasts.volume import PARTS_A_DAY
from adserver.analysis.replay.flow import cheapest_flow
from adserver.core.fields import Floats, Positions

_SINK = 0
_UNITS = 1e10  # Into which all page views are cut, since the solver counts in whole numbers.
_PRICE_STEPS = 1e5


class Allocation(Struct):
    """One solution of the network: the slots that each contract and the exchange get."""

    revenue: float  # From signed contracts, in micros.
    sold: Floats  # To the exchange, by slot group and band.
    slots: Floats  # By contract, like the next.
    shared: Floats  # Those among them that fit the draft.


class _SaleArcs(NamedTuple):
    """One cell's arcs to the exchange."""

    nodes: Positions  # By slot group.
    slots: Floats  # By slot group and band, like the next.
    bands: Positions  # Their numbers in `PriceBands`.


class _PageLimitArcs(NamedTuple):
    """One cell's arcs into and through its page limits."""

    tails: Positions
    heads: Positions
    capacities: Floats


class _CandidateArcs(NamedTuple):
    """One cell's arcs to contracts."""

    nodes: Positions  # Two columns: the arc's tail, and its slot group's node.
    capacities: Floats
    period_ends: Floats
    positions: Positions  # Of the contracts, in the catalog.
    values: Floats
    shared: NDArray[np.bool_]  # Whether the slots fit the draft too.


class Network:
    """The flow network of a forecast, which can be solved for several aims.

    Sponsors take their shares first, outside the flow. With `sponsoring`, a draft sponsorship does
    too.
    """

    def __init__(
        self, future: FutureTraffic, prices: PriceBands, *, sponsoring: bool = False
    ) -> None:
        self._future = future
        self._bids = prices.likely

        catalog = future.contracts.catalog
        draft = future.contracts.draft
        self._draft = -1 if draft is None else draft
        self._shares = np.array([each.share_of_voice or 0 for each in catalog.contracts])
        if draft is not None and not sponsoring:
            self._shares[draft] = 0
        self._roadblocks = np.array([each.roadblock for each in catalog.contracts])
        self._rivalry = catalog.rivalry(None)
        self.sponsored = np.zeros(len(catalog.contracts))  # The slots that each sponsor takes.

        self._unit = future.pages.sum() / _UNITS or 1.0
        self._nodes = 1
        # Each cell adds its arcs to these.
        self._sales: list[_SaleArcs] = []
        self._page_limits: list[_PageLimitArcs] = []
        self._candidate_arcs: list[_CandidateArcs] = []

        by_time_of_day = future.volume.reshape(-1, 7, PARTS_A_DAY).sum(axis=1) + 1e-9
        for period, number in zip(*np.nonzero(future.pages), strict=True):
            group = future.audiences.page_groups[number]
            first = group.first_slot_group
            bands = prices.slots[first : first + len(group.slots)] @ by_time_of_day[period]
            self._add_cell(group, int(period), future.pages.item(period, number), bands)
        if self._candidate_arcs:
            self._join()

    def best(self, *, with_draft: bool) -> Allocation:
        """The allocation with the most revenue.

        `with_draft`, the draft first gets as much of its goal as it can. Otherwise it gets nothing.
        """
        if not self._candidate_arcs:
            return self._nothing()
        gains = np.concatenate((self._bids[self._band_of], self._values))
        gains *= _PRICE_STEPS / max(1.0, gains.max())
        of_candidates = gains[len(self._band_of) :]
        of_candidates[self._positions == self._draft] = 2 * _PRICE_STEPS
        return self._solve(gains, None if with_draft else 0.0)

    def fullest(self) -> Allocation:
        """The allocation that delivers most to signed contracts, and all the rest to the draft.

        Prices play no part in it.
        """
        if not self._candidate_arcs:
            return self._nothing()
        of_candidates = np.where(self._positions == self._draft, 1.0, 2.0)
        gains = np.concatenate((np.zeros(len(self._band_of)), of_candidates))
        return self._solve(gains, self._future.pages.sum())

    def worth_having(self) -> Floats:
        """For each contract, the share of its audience where it would pay more than the bid."""
        count = len(self._shares)
        if not self._candidate_arcs:
            return np.zeros(count)

        bands = self._future.bands
        slots = self._band_slots.reshape(-1, bands)[self._candidate_slot_groups]
        prices = self._bids[self._band_of].reshape(-1, bands)[self._candidate_slot_groups]
        cheap = np.minimum((slots * (prices < self._values[:, None])).sum(axis=1), self._capacities)
        audience = sum_by(self._positions, self._capacities, count)
        shares: Floats = sum_by(self._positions, cheap, count) / (audience + 1e-9)
        return shares

    def _nothing(self) -> Allocation:
        """The allocation where no contract competes for any slot."""
        sold = np.zeros(len(self._bids))
        for _, slots, bands in self._sales:
            sold[bands] += slots
        return Allocation(0.0, sold, np.zeros(len(self._shares)), np.zeros(len(self._shares)))

    def _new_nodes(self, count: int) -> Positions:
        self._nodes += count
        return np.arange(self._nodes - count, self._nodes)

    def _add_cell(self, group: PageGroup, period: int, pages: float, bands: Floats) -> None:
        """Add the nodes and arcs of one cell. `bands` has the weight of each slot group's bands."""
        running = self._future.running[period, group.positions]
        sponsors = running & (self._shares[group.positions] > 0)
        slots = self._unsponsored(group, sponsors, pages) if sponsors.any() else group.slots

        nodes = self._new_nodes(len(slots))
        sales = bands / bands.sum(axis=1, keepdims=True) * (pages * slots)[:, None]
        band_numbers = group.first_slot_group * bands.shape[1] + np.arange(sales.size)
        self._sales.append(_SaleArcs(nodes, sales.ravel(), band_numbers))

        competing = running & ~sponsors
        if not competing.any():
            return
        slot_groups = group.slot_groups[competing]
        positions = group.positions[competing]
        values = group.values[competing]
        shared = sum_by(slot_groups, positions == self._draft)[slot_groups] > 0
        sources = nodes[slot_groups]
        tails = sources
        rivalries = self._rivalry[positions]

        capacities = np.full(len(positions), pages)
        if sponsors.any():  # A sponsor's pages are closed to its rivals.
            present = np.unique(group.positions[sponsors])
            closed = (rivalries[:, None] == self._rivalry[present]) @ self._shares[present]
            capacities *= np.maximum(0, 1 - closed)

        # A candidate's own arc keeps it to one slot a page. Several candidates that are rivals, or
        # the same contract, need a page limit.
        _, rivalry_of, sizes = np.unique(rivalries, return_inverse=True, return_counts=True)
        limited = sizes[rivalry_of] > 1
        if group.slots.sum() > 1 and limited.any():
            tails = sources.copy()
            tails[limited] = self._add_page_limits(
                sources[limited], rivalry_of[limited], capacities[limited]
            )

            # Past the limit a contract has one arc, at the mean of its values.
            positions, firsts, arc_of = np.unique(positions, return_index=True, return_inverse=True)
            values = sum_by(arc_of, values) / np.bincount(arc_of)
            shared = sum_by(arc_of, shared) > 0
            sources = sources[firsts]
            tails = tails[firsts]
            capacities = capacities[firsts]

        period_ends = np.full(len(positions), self._future.ends[period])
        arc_nodes = np.column_stack((tails, sources))
        self._candidate_arcs.append(
            _CandidateArcs(arc_nodes, capacities, period_ends, positions, values, shared)
        )

    def _add_page_limits(
        self, sources: Positions, rivalries: Positions, capacities: Floats
    ) -> Positions:
        """Lead each rivalry's slot groups through one arc. Returns each candidate's new tail."""
        _, firsts, rivalry_of = np.unique(rivalries, return_index=True, return_inverse=True)
        count = len(firsts)
        entrances = self._new_nodes(count)
        exits = self._new_nodes(count)

        # One arc leads in for each distinct pair of a slot group and a rivalry.
        pairs = np.unique(sources * count + rivalry_of)
        tails = np.concatenate((pairs // count, entrances))
        heads = np.concatenate((entrances[pairs % count], exits))
        limits = np.concatenate((capacities[firsts][pairs % count], capacities[firsts]))
        self._page_limits.append(_PageLimitArcs(tails, heads, limits))
        return exits[rivalry_of]

    def _unsponsored(self, group: PageGroup, sponsors: NDArray[np.bool_], pages: float) -> Floats:
        """Add a cell's sponsored slots to `sponsored`, and return what is left of each page."""
        slot_groups = group.slot_groups[sponsors]
        positions = group.positions[sponsors]
        slots = group.slots[slot_groups]

        # A roadblock wants every slot that it fits, and any other sponsor one of them.
        fitting = sum_by(positions, slots)[positions]
        wanted = self._shares[positions] * slots / np.where(self._roadblocks[positions], 1, fitting)
        demand = sum_by(slot_groups, wanted, len(group.slots))

        granted = pages * wanted * np.minimum(1, slots / demand[slot_groups])
        np.add.at(self.sponsored, positions, granted)
        return np.maximum(0, group.slots - demand)

    def _join(self) -> None:
        """Join the cells' arcs into whole arrays, and lead the candidates' arcs to stages."""
        sales = map(np.concatenate, zip(*self._sales, strict=True))
        self._slot_group_nodes, self._band_slots, self._band_of = sales

        arcs = _CandidateArcs(*map(np.concatenate, zip(*self._candidate_arcs, strict=True)))
        self._tails = arcs.nodes[:, 0]
        self._candidate_slot_groups = np.searchsorted(self._slot_group_nodes, arcs.nodes[:, 1])
        self._capacities = arcs.capacities
        self._positions = arcs.positions
        self._values = arcs.values
        self._shared = arcs.shared

        # A paced contract has a stage for each end of a period. An unpaced one needs only one.
        contracts = self._future.contracts
        deadlines = np.where(contracts.paced[self._positions], arcs.period_ends, np.inf)
        times, time_of = np.unique(deadlines, return_inverse=True)
        stages, stage_of = np.unique(self._positions * len(times) + time_of, return_inverse=True)
        self._stage_nodes = self._new_nodes(len(stages))
        self._heads = self._stage_nodes[stage_of]
        self._stage_contracts = stages // len(times)

        # Each stage leads to its contract's next, and the last to the sink.
        has_next = np.append(np.diff(self._stage_contracts) == 0, False)
        self._stage_heads = np.where(has_next, self._stage_nodes + 1, _SINK)
        self._limits = contracts.needs[self._stage_contracts]
        for at in np.unique(self._stage_contracts[has_next]).tolist():
            own = self._stage_contracts == at
            self._limits[own] = contracts.allowed_by(at, times[stages[own] % len(times)])
        self._limits *= self._future.scales[self._stage_contracts]

    def _solve(self, gains: Floats, draft_limit: float | None) -> Allocation:
        """The allocation of greatest gain, given a gain for each band and then each candidate.

        A `draft_limit` takes the place of the draft's goal and pacing.
        """
        limits = self._limits.copy()
        bands = self._future.bands
        if draft_limit is not None:
            limits[self._stage_contracts == self._draft] = draft_limit

        sold = np.rint(self._band_slots / self._unit).astype(np.int64)
        arcs = [
            (self._slot_group_nodes.repeat(bands), np.full(len(sold), _SINK), self._band_slots),
            (self._tails, self._heads, self._capacities),
            (
                self._stage_nodes,
                self._stage_heads,
                np.minimum(limits, 32 * self._future.pages.sum()),
            ),
            *self._page_limits,
        ]
        tails, heads, capacities = map(np.concatenate, zip(*arcs, strict=True))
        whole_capacities = np.rint(capacities / self._unit).astype(np.int64)

        costs = np.zeros(len(capacities), np.int64)
        costs[: len(gains)] = -np.rint(gains)
        supplies = np.zeros(self._nodes, np.int64)
        supplies[self._slot_group_nodes] = sold.reshape(-1, bands).sum(axis=1)
        supplies[_SINK] = -sold.sum()
        flows = cheapest_flow(tails, heads, whole_capacities, costs, supplies)

        slots = flows[: len(gains)] * self._unit
        taken = slots[len(sold) :]
        count = len(self._shares)
        return Allocation(
            revenue=float(taken @ self._values),
            sold=sum_by(self._band_of, slots[: len(sold)], len(self._bids)),
            slots=sum_by(self._positions, taken, count),
            shared=sum_by(self._positions, taken * self._shared, count),
        )
