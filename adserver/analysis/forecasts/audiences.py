"""Past page views, sorted into kinds that offer the same contracts the same slots.

Pages of several slots are also sorted by their level of prices.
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
from adserver.ledger.traffic_sample import SampledPage, encode_shape

_MOST_SHAPES = 2500
_MOST_LEVELS = 16
_PAGES_A_LEVEL = 20
_ARCS_FOR_LEVELS = 60_000
_BANDS_A_LEVEL = 6


class PageGroup(Struct):
    """A lot is a page's slots that are alike, and a claim is one contract's interest in a lot."""

    first_lot: int  # Among those of all kinds.
    slots: Floats  # By lot.
    lots: Positions  # By claim, like the next two.
    positions: Positions
    values: Floats


class PriceBands(Struct):
    """Each lot's bids, cut into bands. The first three have each band's mean, lot after lot."""

    likely: Floats
    lowest: Floats  # Were each hidden bid as low, or as high, as it could have been.
    highest: Floats
    slots: Floats  # By lot, band and part of the day.


class Audiences:
    """`mix` has a row for each part of the week, and the share of each kind of page then."""

    def __init__(
        self,
        book: ForecastContracts,
        history: History,
        outlook: TrafficForecast,
        auction: AuctionConfig,
        *,
        keys_known: bool,
    ) -> None:
        self._book = book
        self._history = history
        self._outlook = outlook
        self._keys_known = keys_known
        self._fits = self._fit_the_draft()
        # For each page, how many of its slots fit the draft.
        self.matched = np.array(list(map(sum, self._fits)), np.float64)[history.shape_of]
        traffic = sum_by(history.shape_of, outlook.weights)
        factors = thinned(favouring(traffic, traffic * list(map(any, self._fits))), _MOST_SHAPES)
        self.is_thinned = not factors.all()
        self._factors = factors[history.shape_of]
        self._places = _slot_places(history)
        minimum = auction.minimum_floors()
        least = [minimum.of(slot.placement) for shape in history.shapes for slot in shape.slots]
        self._guesses = history.guesses()
        self._guesses *= self._guesses >= np.array(least)[self._places]

        by_claims, number_of, lots = self._sorted(factors > 0)
        number_of = number_of[history.shape_of]
        numbers, kind_of = np.unique(
            number_of * _MOST_LEVELS + self._levels(by_claims, number_of), return_inverse=True
        )
        self.kinds: list[PageGroup] = []
        self.lot_count = 0
        for number in (numbers // _MOST_LEVELS).tolist():
            self.kinds.append(replace(by_claims[number], first_lot=self.lot_count))
            self.lot_count += len(by_claims[number].slots)
        firsts = np.array([kind.first_lot for kind in self.kinds])
        self._lot_of = firsts[kind_of].repeat(history.slots) + lots[self._places]
        self.mix = outlook.mix(kind_of, len(self.kinds), self._factors)

    def hidden_share(self) -> float:
        """Of the bids on the slots that fit the draft, or without one on all."""
        weights = self._outlook.weights.repeat(self._history.slots)
        if self._book.draft is not None:
            weights = weights * np.concatenate(self._fits)[self._places]
        return float(weights[self._history.hidden].sum() / (weights.sum() or 1))

    def price_bands(self, bands: int) -> PriceBands:
        history = self._history
        outlook = self._outlook
        guesses = self._guesses
        order = np.lexsort((guesses[0], self._lot_of))
        lots = self._lot_of[order]
        parts = outlook.parts % PARTS_A_DAY
        weights = (outlook.weights * self._factors).repeat(history.slots)[order]
        totals = sum_by(lots, weights, self.lot_count)
        rank = (weights.cumsum() - weights / 2 - (totals.cumsum() - totals)[lots]) / totals[lots]
        cells = lots * bands + np.clip((rank * bands).astype(np.intp), 0, bands - 1)
        size = self.lot_count * bands
        sums = [sum_by(cells, weights * bids[order], size) for bids in guesses]
        likely, lowest, highest = np.array(sums) / (sum_by(cells, weights, size) + 1e-30)
        by_part = cells * PARTS_A_DAY + parts.repeat(history.slots)[order]
        slots = sum_by(by_part, weights, size * PARTS_A_DAY).reshape(-1, bands, PARTS_A_DAY)
        slots /= sum_by(parts, outlook.weights, PARTS_A_DAY) + 1e-30
        return PriceBands(likely, lowest, highest, slots)

    def _fit_the_draft(self) -> list[list[bool]]:
        """By shape and slot. `values` bar the draft only in a history that knows its id."""
        book = self._book
        shapes = self._history.shapes
        if book.draft is None:
            return [[False] * len(shape.slots) for shape in shapes]
        draft = book.catalog.contracts[book.draft]
        checks = Catalog([draft], ignore_case=book.catalog.ignore_case).eligibility
        keys = {key.casefold() for key in (*draft.targeting, *draft.exclude)}
        named = any(draft.id in (slot.values or ()) for shape in shapes for slot in shape.slots)
        known: dict[bytes, list[bool]] = {}
        fits = []
        for shape in shapes:
            labels = {key: label for key, label in shape.labels.items() if key.casefold() in keys}
            slots = [replace(s, values=None) if s.values else s for s in shape.slots]
            if (name := encode_shape((labels, slots))) not in known:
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

    def _sorted(self, kept: NDArray[np.bool_]) -> tuple[list[PageGroup], Positions, Positions]:
        """The kinds by their claims alone, each shape's kind, and each of its slots' lot in that.

        A shape that is not kept weighs nothing, so it may as well go with the first.
        """
        numbers: dict[tuple[bytes, ...], int] = {}
        kind_of = np.zeros(len(kept), np.intp)
        lots = list[int]()
        for at, shape in enumerate(self._history.shapes):
            if kept[at]:
                claims = self._claims(shape, self._fits[at])
                kind_of[at] = numbers.setdefault(claims, len(numbers))
                lots += map(list(dict.fromkeys(claims)).index, claims)
            else:
                lots += [0] * len(shape.slots)
        return list(map(_kind, numbers)), kind_of, np.array(lots)

    def _levels(self, kinds: list[PageGroup], kind_of: Positions) -> Positions:
        """Rank each kind's pages by their lowest bid, as finely as the solver can afford.

        A contract gets one slot a page, so it cannot have all three slots of the cheapest pages.
        """
        history = self._history
        kept = np.flatnonzero(self._factors)
        periods = len({*self._book.starts, *self._book.ends})
        arcs = sum(len(kind.positions) + _BANDS_A_LEVEL * len(kind.slots) for kind in kinds)
        most = int(np.clip(_ARCS_FOR_LEVELS // (arcs * max(1, periods)), 1, _MOST_LEVELS))
        sizes = np.bincount(kind_of[kept], minlength=len(kinds))
        several = np.array([kind.slots.sum() > 1 for kind in kinds])
        counts = np.clip(sizes // _PAGES_A_LEVEL * several, 1, most)
        lowest = np.minimum.reduceat(self._guesses[0], history.slots.cumsum() - history.slots)
        order = kept[np.lexsort((lowest[kept], kind_of[kept]))]
        own = kind_of[order]
        ranks = np.arange(len(order)) - (sizes.cumsum() - sizes)[own]
        levels = np.zeros(len(kind_of), np.intp)
        levels[order] = ranks * counts[own] // sizes[own]
        return levels

    def _claims(self, shape: SampledPage, fits: list[bool]) -> tuple[bytes, ...]:
        """For each slot, the contracts that it fits and then their values, as an array's bytes."""
        catalog = self._book.catalog
        draft = self._book.draft
        view = _view(shape, catalog)
        signed = ~0 if draft is None else ~(1 << draft)
        barred = 0 if shape.identified or not self._keys_known else self._book.limits.needing_viewer
        sponsors = catalog.sponsorships & signed & ~barred
        masks = catalog.eligibility.by_slot(view, None) if sponsors else [0] * len(fits)
        claims = []
        for found, mask, fit in zip(
            catalog.candidates(view, None, barred | ~signed), masks, fits, strict=True
        ):
            others = list(positions_of(mask & sponsors))
            if draft is not None and fit and not barred >> draft & 1:
                others.append(draft)
            claims.append(
                np.concatenate((found.positions, others, found.values, [0] * len(others))).tobytes()
            )
        return tuple(claims)


def _kind(claims: tuple[bytes, ...]) -> PageGroup:
    lots = Counter(claims)
    tables = [np.frombuffer(lot).reshape(2, -1) for lot in lots]
    positions, values = np.concatenate(tables, axis=1)
    owners = np.arange(len(lots)).repeat([table.shape[1] for table in tables])
    slots = np.array(list(lots.values()), np.float64)
    return PageGroup(0, slots, owners, positions.astype(np.intp), values)


def _slot_places(history: History) -> Positions:
    """For each slot of each page, its place among the slots of all shapes."""
    sizes = np.array([len(shape.slots) for shape in history.shapes])
    shifts = (sizes.cumsum() - sizes)[history.shape_of] - (history.slots.cumsum() - history.slots)
    places: Positions = np.arange(len(history.bids)) + shifts.repeat(history.slots)
    return places


def _view(shape: SampledPage, catalog: Catalog | None = None) -> PageView:
    """With ids that differ, and `values` only for contracts that are still there."""
    slots = []
    for at, slot in enumerate(shape.slots):
        values = slot.values
        if values and catalog:
            values = {name: cpm for name, cpm in values.items() if name in catalog.position}
        slots.append(replace(slot, id=str(at), values=values))
    return PageView(slots, shape.labels)
