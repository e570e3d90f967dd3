"""Past page views, grouped so that the allocation need not look at each one.

- A *page group* is the page views that offer the same contracts the same slots at the same values.
  Pages of several slots are also grouped by their level of prices.
- A *slot group* is those slots of such a page that fit the same contracts at the same values.
- A *candidate* is one contract that is eligible for one slot group.
- A *band* is one of the equal shares into which a slot group's bids are cut, from low to high.
"""

from collections import Counter

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import NDArray

from adserver.analysis.forecasts.arrays import favouring, sum_by, thinned
from adserver.analysis.forecasts.contracts import ForecastContracts
from adserver.analysis.forecasts.history import History
from adserver.analysis.forecasts.traffic_forecast import TrafficForecast
from adserver.analysis.forecasts.volume import PARTS_A_DAY
from adserver.campaigns.inventory import PageView
from adserver.config.schema import AuctionConfig
from adserver.core.catalog import Catalog
from adserver.core.fields import Floats, Positions
from adserver.core.targeting import positions_of
from adserver.ledger.traffic_sample import SampledPage, encode_page

_MOST_SHAPES = 2500
_MOST_LEVELS = 16
_PAGES_A_LEVEL = 20
_ARCS_FOR_LEVELS = 60_000
_BANDS_A_LEVEL = 6


class PageGroup(Struct):
    """The slot groups and candidates that the page views of one page group have in common."""

    first_slot_group: int  # Its number among those of all page groups.
    slots: Floats  # By slot group: how many slots of a page are in it.
    # By candidate.
    slot_groups: Positions
    positions: Positions  # Of the contract, in the catalog.
    values: Floats  # In micros.


class PriceBands(Struct):
    """The bids on each slot group, cut into bands.

    The first three have each band's mean bid in micros, one slot group after another.
    """

    likely: Floats
    lowest: Floats  # Were each hidden bid as low, or as high, as it could have been.
    highest: Floats
    slots: Floats  # By slot group, band and part of the day.


class Audiences:
    """A history's page views in page groups, with the bids on each slot group.

    `mix` has a row for each part of the week, with the share of each page group then. Where there
    are too many shapes, some stand for the others and `is_thinned` is true. With `keys_known`,
    pages that had no user key are closed to the contracts whose limits need one.
    """

    def __init__(
        self,
        contracts: ForecastContracts,
        history: History,
        traffic: TrafficForecast,
        auction: AuctionConfig,
        *,
        keys_known: bool,
    ) -> None:
        self._contracts = contracts
        self._history = history
        self._traffic = traffic
        self._keys_known = keys_known

        self._fits = self._fit_the_draft()
        # For each page, how many of its slots fit the draft.
        self.matched = np.array(list(map(sum, self._fits)), np.float64)[history.shape_of]

        by_shape = sum_by(history.shape_of, traffic.weights)
        fitting_draft = by_shape * list(map(any, self._fits))
        factors = thinned(favouring(by_shape, fitting_draft), _MOST_SHAPES)
        self.is_thinned = not factors.all()
        self._factors = factors[history.shape_of]

        # A bid under the minimum floor is no bid.
        self._places = _slot_places(history)
        minimum = auction.minimum_floors()
        least = [minimum.of(slot.placement) for shape in history.shapes for slot in shape.slots]
        self._guesses = history.guesses()
        self._guesses *= self._guesses >= np.array(least)[self._places]

        by_candidates, number_of, slot_groups = self._grouped(factors > 0)
        number_of = number_of[history.shape_of]
        levels = self._price_levels(by_candidates, number_of)
        numbers, group_of = np.unique(number_of * _MOST_LEVELS + levels, return_inverse=True)

        self.page_groups: list[PageGroup] = []
        self.slot_group_count = 0
        for number in (numbers // _MOST_LEVELS).tolist():
            group = by_candidates[number]
            self.page_groups.append(replace(group, first_slot_group=self.slot_group_count))
            self.slot_group_count += len(group.slots)

        firsts = np.array([group.first_slot_group for group in self.page_groups])
        self._slot_group_of = firsts[group_of].repeat(history.slots) + slot_groups[self._places]
        self.mix = traffic.mix(group_of, len(self.page_groups), self._factors)

    def hidden_share(self) -> float:
        """The share of slots whose bid a floor hid, among those that fit the draft, or else all."""
        weights = self._traffic.weights.repeat(self._history.slots)
        if self._contracts.draft is not None:
            weights = weights * np.concatenate(self._fits)[self._places]
        return float(weights[self._history.hidden].sum() / (weights.sum() or 1))

    def price_bands(self, bands: int) -> PriceBands:
        """Cut each slot group's bids into this many bands of equal weight."""
        history = self._history
        traffic = self._traffic
        guesses = self._guesses

        order = np.lexsort((guesses[0], self._slot_group_of))
        slot_groups = self._slot_group_of[order]
        parts = traffic.parts % PARTS_A_DAY
        weights = (traffic.weights * self._factors).repeat(history.slots)[order]
        totals = sum_by(slot_groups, weights, self.slot_group_count)
        in_earlier_groups = (totals.cumsum() - totals)[slot_groups]
        rank = (weights.cumsum() - weights / 2 - in_earlier_groups) / totals[slot_groups]
        band_of = slot_groups * bands + np.clip((rank * bands).astype(np.intp), 0, bands - 1)

        size = self.slot_group_count * bands
        sums = [sum_by(band_of, weights * bids[order], size) for bids in guesses]
        likely, lowest, highest = np.array(sums) / (sum_by(band_of, weights, size) + 1e-30)

        by_part = band_of * PARTS_A_DAY + parts.repeat(history.slots)[order]
        slots = sum_by(by_part, weights, size * PARTS_A_DAY).reshape(-1, bands, PARTS_A_DAY)
        slots /= sum_by(parts, traffic.weights, PARTS_A_DAY) + 1e-30
        return PriceBands(likely, lowest, highest, slots)

    def _fit_the_draft(self) -> list[list[bool]]:
        """Whether each slot of each shape fits the draft.

        A slot's `values` bar the draft only in a history that knows its id.
        """
        contracts = self._contracts
        shapes = self._history.shapes
        if contracts.draft is None:
            return [[False] * len(shape.slots) for shape in shapes]

        draft = contracts.catalog.contracts[contracts.draft]
        checks = Catalog([draft], ignore_case=contracts.catalog.ignore_case).eligibility
        keys = {key.casefold() for key in (*draft.targeting, *draft.exclude)}
        named = any(draft.id in (slot.values or ()) for shape in shapes for slot in shape.slots)

        known: dict[bytes, list[bool]] = {}
        fits = []
        for shape in shapes:
            labels = {key: label for key, label in shape.labels.items() if key.casefold() in keys}
            slots = [replace(s, values=None) if s.values else s for s in shape.slots]
            name = encode_page((labels, slots))
            if name not in known:
                view = _view(SampledPage(slots, labels, True))
                masks = (
                    checks.by_slot(view, None)
                    if draft.creatives
                    else [checks.matching(view.labels_of(slot), None) for slot in view.slots]
                )
                known[name] = list(map(bool, masks))

            barred = (
                named and s.values is not None and draft.id not in s.values for s in shape.slots
            )
            fits.append([fit and not bar for fit, bar in zip(known[name], barred, strict=True)])
        return fits

    def _grouped(self, kept: NDArray[np.bool_]) -> tuple[list[PageGroup], Positions, Positions]:
        """The page groups by candidates alone, each shape's page group, and each slot's group.

        A shape that is not kept weighs nothing, so it may as well go with the first.
        """
        numbers: dict[tuple[bytes, ...], int] = {}
        group_of = np.zeros(len(kept), np.intp)
        slot_groups = list[int]()
        for at, shape in enumerate(self._history.shapes):
            if kept[at]:
                candidates = self._candidates(shape, self._fits[at])
                group_of[at] = numbers.setdefault(candidates, len(numbers))
                distinct = list(dict.fromkeys(candidates))
                slot_groups += map(distinct.index, candidates)
            else:
                slot_groups += [0] * len(shape.slots)
        return list(map(_page_group, numbers)), group_of, np.array(slot_groups)

    def _price_levels(self, page_groups: list[PageGroup], group_of: Positions) -> Positions:
        """Each page's rank by lowest bid within its group, as finely as the solver can afford.

        A contract gets one slot a page, so it cannot have all three slots of the cheapest pages.
        """
        history = self._history
        kept = np.flatnonzero(self._factors)
        periods = len({*self._contracts.starts, *self._contracts.ends})
        arcs = sum(
            len(group.positions) + _BANDS_A_LEVEL * len(group.slots) for group in page_groups
        )
        most = int(np.clip(_ARCS_FOR_LEVELS // (arcs * max(1, periods)), 1, _MOST_LEVELS))

        sizes = np.bincount(group_of[kept], minlength=len(page_groups))
        several = np.array([group.slots.sum() > 1 for group in page_groups])
        counts = np.clip(sizes // _PAGES_A_LEVEL * several, 1, most)

        lowest = np.minimum.reduceat(self._guesses[0], history.slots.cumsum() - history.slots)
        order = kept[np.lexsort((lowest[kept], group_of[kept]))]
        own = group_of[order]
        ranks = np.arange(len(order)) - (sizes.cumsum() - sizes)[own]
        levels = np.zeros(len(group_of), np.intp)
        levels[order] = ranks * counts[own] // sizes[own]
        return levels

    def _candidates(self, shape: SampledPage, fits: list[bool]) -> tuple[bytes, ...]:
        """For each slot, the contracts that it fits and then their values, as an array's bytes."""
        catalog = self._contracts.catalog
        draft = self._contracts.draft
        view = _view(shape, catalog)

        # Masks of contracts.
        signed = ~0 if draft is None else ~(1 << draft)
        anonymous = self._keys_known and not shape.identified
        barred = self._contracts.limits.needing_viewer if anonymous else 0
        sponsors = catalog.sponsorships & signed & ~barred
        masks = catalog.eligibility.by_slot(view, None) if sponsors else [0] * len(fits)

        by_slot = catalog.candidates(view, None, barred | ~signed)
        candidates = []
        for found, mask, fit in zip(by_slot, masks, fits, strict=True):
            # Sponsors and the draft are candidates too, with a value of 0.
            others = list(positions_of(mask & sponsors))
            if draft is not None and fit and not barred >> draft & 1:
                others.append(draft)
            table = np.concatenate((found.positions, others, found.values, [0] * len(others)))
            candidates.append(table.tobytes())
        return tuple(candidates)


def _page_group(candidates: tuple[bytes, ...]) -> PageGroup:
    """The page group whose slots have these candidates, as `Audiences._candidates` encodes them."""
    counts = Counter(candidates)
    tables = [np.frombuffer(each).reshape(2, -1) for each in counts]
    positions, values = np.concatenate(tables, axis=1)
    slot_groups = np.arange(len(counts)).repeat([table.shape[1] for table in tables])
    slots = np.array(list(counts.values()), np.float64)
    return PageGroup(0, slots, slot_groups, positions.astype(np.intp), values)


def _slot_places(history: History) -> Positions:
    """For each slot of each page, its place among the slots of all shapes."""
    sizes = np.array([len(shape.slots) for shape in history.shapes])
    shifts = (sizes.cumsum() - sizes)[history.shape_of] - (history.slots.cumsum() - history.slots)
    places: Positions = np.arange(len(history.bids)) + shifts.repeat(history.slots)
    return places


def _view(shape: SampledPage, catalog: Catalog | None = None) -> PageView:
    """A shape as a page view, with slot ids that differ and `values` only for known contracts."""
    slots = []
    for at, slot in enumerate(shape.slots):
        values = slot.values
        if values and catalog:
            values = {name: cpm for name, cpm in values.items() if name in catalog.position}
        slots.append(replace(slot, id=str(at), values=values))
    return PageView(slots, shape.labels)
