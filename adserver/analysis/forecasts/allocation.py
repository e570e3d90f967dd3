"""The market as a flow: from lots of slots to bands of bids, or through pages' gates to contracts.

It is replay's optimum, with slots that are alike taken together.
"""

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
    revenue: float  # From signed contracts, in micros.
    sold: Floats  # To the exchange, by lot and band.
    slots: Floats  # By contract, like the next.
    shared: Floats  # Those among them that fit the draft.


class Network:
    """With `sponsoring`, a draft sponsorship has taken its share already, as signed ones have."""

    def __init__(
        self, market: FutureTraffic, prices: PriceBands, *, sponsoring: bool = False
    ) -> None:
        self._market = market
        book = market.book
        self._bids = prices.likely
        contracts = book.catalog.contracts
        self._draft = -1 if book.draft is None else book.draft
        self._shares = np.array([each.share_of_voice or 0 for each in contracts])
        if book.draft is not None and not sponsoring:
            self._shares[book.draft] = 0
        self._roadblocks = np.array([each.roadblock for each in contracts])
        self._rivalry = book.catalog.rivalry(None)
        self.sponsored = np.zeros(len(contracts))
        self._unit = market.pages.sum() / _UNITS or 1.0
        self._nodes = 1
        # Each part holds tails, heads and capacities, and then what its kind of arc needs.
        self._sales: list[tuple[Positions, Floats, Positions]] = []
        self._gates: list[tuple[Positions, Positions, Floats]] = []
        self._claims: list[
            tuple[Positions, Floats, Floats, Positions, Floats, NDArray[np.bool_]]
        ] = []
        by_time_of_day = market.volume.reshape(-1, 7, PARTS_A_DAY).sum(axis=1) + 1e-9
        for period, number in zip(*np.nonzero(market.pages), strict=True):
            kind = market.audiences.kinds[number]
            own = (
                prices.slots[kind.first_lot : kind.first_lot + len(kind.slots)]
                @ by_time_of_day[period]
            )
            self._add_cell(kind, int(period), market.pages.item(period, number), own)
        if self._claims:
            self._join()

    def best(self, *, with_draft: bool) -> Allocation:
        """The most revenue, once the draft has as much of its goal as it can get."""
        if not self._claims:
            return self._nothing()
        gains = np.concatenate((self._bids[self._band_of], self._values))
        gains *= _PRICE_STEPS / max(1.0, gains.max())
        gains[len(self._band_of) :][self._owners == self._draft] = 2 * _PRICE_STEPS
        return self._solve(gains, None if with_draft else 0.0)

    def fullest(self) -> Allocation:
        """The most for the signed contracts, at any cost, and all the rest for the draft."""
        if not self._claims:
            return self._nothing()
        gains = np.concatenate((0 * self._band_of, 2.0 - (self._owners == self._draft)))
        return self._solve(gains, self._market.pages.sum())

    def worth_having(self) -> Floats:
        """For each contract, the share of its audience where it would pay more than the bid."""
        count = len(self._shares)
        if not self._claims:
            return np.zeros(count)
        slots = self._band_slots.reshape(-1, self._market.bands)[self._claim_lots]
        prices = self._bids[self._band_of].reshape(-1, self._market.bands)[self._claim_lots]
        cheap = np.minimum((slots * (prices < self._values[:, None])).sum(axis=1), self._pages)
        shares: Floats = sum_by(self._owners, cheap, count) / (
            sum_by(self._owners, self._pages, count) + 1e-9
        )
        return shares

    def _nothing(self) -> Allocation:
        sold = np.zeros(len(self._bids))
        for _, slots, bands in self._sales:
            sold[bands] += slots
        return Allocation(0.0, sold, np.zeros(len(self._shares)), np.zeros(len(self._shares)))

    def _new_nodes(self, count: int) -> Positions:
        self._nodes += count
        return np.arange(self._nodes - count, self._nodes)

    def _add_cell(self, kind: PageGroup, period: int, pages: float, bands: Floats) -> None:
        running = self._market.running[period, kind.positions]
        sponsors = running & (self._shares[kind.positions] > 0)
        slots = self._unsponsored(kind, sponsors, pages) if sponsors.any() else kind.slots
        width = bands.shape[1]
        nodes = self._new_nodes(len(slots))
        sales = bands / bands.sum(axis=1, keepdims=True) * (pages * slots)[:, None]
        self._sales.append((nodes, sales.ravel(), kind.first_lot * width + np.arange(sales.size)))
        if not (claims := running & ~sponsors).any():
            return
        lots = kind.lots[claims]
        owners = kind.positions[claims]
        values = kind.values[claims]
        shared = sum_by(lots, owners == self._draft)[lots] > 0
        sources = tails = nodes[lots]
        room = np.full(len(owners), pages)
        if sponsors.any():  # A sponsor's pages are closed to its rivals.
            present = np.unique(kind.positions[sponsors])
            closed = (self._rivalry[owners, None] == self._rivalry[present]) @ self._shares[present]
            room *= np.maximum(0, 1 - closed)
        _, group_of, sizes = np.unique(
            self._rivalry[owners], return_inverse=True, return_counts=True
        )
        # A claim's own arc keeps it to one slot a page. Several claims of rivals need a gate.
        if kind.slots.sum() > 1 and (gated := sizes[group_of] > 1).any():
            tails = sources.copy()
            tails[gated] = self._gate(sources[gated], group_of[gated], room[gated])
            owners, firsts, claim_of = np.unique(owners, return_index=True, return_inverse=True)
            values = sum_by(claim_of, values) / np.bincount(claim_of)
            shared = sum_by(claim_of, shared) > 0
            sources = sources[firsts]
            tails = tails[firsts]
            room = room[firsts]
        whens = np.full(len(owners), self._market.ends[period])
        ends_of_arc = np.column_stack((tails, sources))
        self._claims.append((ends_of_arc, room, whens, owners, values, shared))

    def _gate(self, sources: Positions, groups: Positions, room: Floats) -> Positions:
        """Lead each group's lots through one arc. Returns where each claim then starts."""
        _, firsts, group_of = np.unique(groups, return_index=True, return_inverse=True)
        inner = self._new_nodes(group_of.max() + 1)
        outer = self._new_nodes(len(inner))
        ways = np.unique(sources * len(inner) + group_of)
        tails = np.concatenate((ways // len(inner), inner))
        heads = np.concatenate((inner[ways % len(inner)], outer))
        rooms = np.concatenate((room[firsts][ways % len(inner)], room[firsts]))
        self._gates.append((tails, heads, rooms))
        return outer[group_of]

    def _unsponsored(self, kind: PageGroup, sponsors: NDArray[np.bool_], pages: float) -> Floats:
        lots = kind.lots[sponsors]
        owners = kind.positions[sponsors]
        fitting = sum_by(owners, kind.slots[lots])[owners]
        wanted = (
            self._shares[owners] * kind.slots[lots] / np.where(self._roadblocks[owners], 1, fitting)
        )
        demand = sum_by(lots, wanted, len(kind.slots))
        np.add.at(
            self.sponsored, owners, pages * wanted * np.minimum(1, kind.slots[lots] / demand[lots])
        )
        return np.maximum(0, kind.slots - demand)

    def _join(self) -> None:
        """A room holds what a contract has by some time. An unpaced one needs only its last."""
        book = self._market.book
        scales = self._market.scales
        self._lots, self._band_slots, self._band_of = map(
            np.concatenate, zip(*self._sales, strict=True)
        )
        tails, self._pages, whens, self._owners, self._values, self._shared = map(
            np.concatenate, zip(*self._claims, strict=True)
        )
        self._tails = tails[:, 0]
        self._claim_lots = np.searchsorted(self._lots, tails[:, 1])
        times, stage = np.unique(
            np.where(book.paced[self._owners], whens, np.inf), return_inverse=True
        )
        rooms, room_of = np.unique(self._owners * len(times) + stage, return_inverse=True)
        self._rooms = self._new_nodes(len(rooms))
        self._heads = self._rooms[room_of]
        self._tenants = rooms // len(times)
        has_next = np.append(np.diff(self._tenants) == 0, False)
        self._exits = (self._rooms + 1) * has_next
        self._limits = book.needs[self._tenants]
        for at in np.unique(self._tenants[has_next]).tolist():
            own = self._tenants == at
            self._limits[own] = book.allowed_by(at, times[rooms[own] % len(times)])
        self._limits *= scales[self._tenants]

    def _solve(self, gains: Floats, drafts_limit: float | None) -> Allocation:
        limits = self._limits.copy()
        bands = self._market.bands
        if drafts_limit is not None:
            limits[self._tenants == self._draft] = drafts_limit
        sold = np.rint(self._band_slots / self._unit).astype(np.int64)
        arcs = [
            (self._lots.repeat(bands), np.full(len(sold), _SINK), self._band_slots),
            (self._tails, self._heads, self._pages),
            (self._rooms, self._exits, np.minimum(limits, 32 * self._market.pages.sum())),
            *self._gates,
        ]
        tails, heads, room = map(np.concatenate, zip(*arcs, strict=True))
        costs = np.zeros(len(room), np.int64)
        supplies = np.zeros(self._nodes, np.int64)
        costs[: len(gains)] = -np.rint(gains)
        supplies[self._lots] = sold.reshape(-1, bands).sum(axis=1)
        supplies[_SINK] = -sold.sum()
        flows = cheapest_flow(
            tails, heads, np.rint(room / self._unit).astype(np.int64), costs, supplies
        )
        slots = flows[: len(gains)] * self._unit
        taken = slots[len(sold) :]
        count = len(self._shares)
        return Allocation(
            float(taken @ self._values),
            sum_by(self._band_of, slots[: len(sold)], len(self._bids)),
            sum_by(self._owners, taken, count),
            sum_by(self._owners, taken * self._shared, count),
        )
