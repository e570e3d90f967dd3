"""Past page views, sorted into kinds that offer the same contracts the same slots."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from adserver.config.schema import AuctionConfig
from adserver.core.catalog import Catalog, Floats, Positions
from adserver.core.page import PageView
from adserver.core.targeting import positions_of
from adserver.forecasting.arrays import sum_by
from adserver.forecasting.book import Book
from adserver.forecasting.history import History
from adserver.forecasting.outlook import PARTS_A_DAY, Outlook
from adserver.forecasting.sample import Shape, encode_shape
from adserver.forecasting.thinning import favouring, thinned

_MOST_SHAPES = 2500


class Kind(Struct):
    """A lot is a page's slots that are alike, and a claim is one contract's interest in a lot."""

    first_lot: int  # Among those of all kinds.
    slots: Floats  # By lot.
    lots: Positions  # By claim, like the next two.
    positions: Positions
    values: Floats


class Prices(Struct):
    """Each lot's bids, cut into bands. The first three have each band's mean, lot after lot."""

    likely: Floats
    lowest: Floats  # Were each hidden bid as low, or as high, as it could have been.
    highest: Floats
    slots: Floats  # By lot, band and part of the day.


class Audiences:
    """`mix` has a row for each part of the week, and the share of each kind of page then."""

    def __init__(self, book: Book, history: History, outlook: Outlook, keys_known: bool) -> None:
        self._book, self._history, self._outlook = book, history, outlook
        self._keys_known = keys_known
        self._fits = self._fit_the_draft()
        # For each page, how many of its slots fit the draft.
        self.matched = np.array(list(map(sum, self._fits)), np.float64)[history.shape_of]
        traffic = sum_by(history.shape_of, outlook.weights)
        factors = thinned(favouring(traffic, traffic * list(map(any, self._fits))), _MOST_SHAPES)
        self.is_thinned = not factors.all()
        self.kinds: list[Kind] = []
        self.lot_count = 0
        self._numbers: dict[tuple[bytes, ...], int] = {}
        kind_of, firsts, lots = np.zeros(len(factors), np.intp), [], list[int]()
        for number, shape in enumerate(history.shapes):
            firsts.append(len(lots))
            if factors[number]:
                kind_of[number], own = self._sort(shape, self._fits[number])
                lots += own
            else:
                lots += [0] * len(shape.slots)
        self._factors = factors[history.shape_of]
        self.mix = outlook.mix(kind_of[history.shape_of], len(self.kinds), self._factors)
        shifts = np.array(firsts)[history.shape_of] - (history.slots.cumsum() - history.slots)
        self._places = np.arange(len(history.bids)) + shifts.repeat(history.slots)
        self._lot_of = np.array(lots)[self._places]

    def hidden_share(self) -> float:
        """Of the bids on the slots that fit the draft, or without one on all."""
        weights = self._outlook.weights.repeat(self._history.slots)
        if self._book.draft is not None:
            weights = weights * np.concatenate(self._fits)[self._places]
        return float(weights[self._history.hidden].sum() / (weights.sum() or 1))

    def price_bands(self, auction: AuctionConfig, bands: int) -> Prices:
        history, outlook, minimum = self._history, self._outlook, auction.minimum_floors()
        least = [minimum.of(slot.placement) for shape in history.shapes for slot in shape.slots]
        guesses = history.guesses()
        guesses *= guesses >= np.array(least)[self._places]
        order = np.lexsort((guesses[0], self._lot_of))
        lots, parts = self._lot_of[order], outlook.parts % PARTS_A_DAY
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
        return Prices(likely, lowest, highest, slots)

    def _fit_the_draft(self) -> list[list[bool]]:
        """By shape and slot. `values` could not have named the draft, so they do not bar it."""
        book, shapes = self._book, self._history.shapes
        if book.draft is None:
            return [[False] * len(shape.slots) for shape in shapes]
        draft = book.catalog.contracts[book.draft]
        checks = Catalog([draft], ignore_case=book.catalog.ignore_case).eligibility
        keys = {key.casefold() for key in (*draft.targeting, *draft.exclude)}
        known: dict[bytes, list[bool]] = {}
        fits = []
        for shape in shapes:
            labels = {key: label for key, label in shape.labels.items() if key.casefold() in keys}
            slots = [replace(s, values=None) if s.values else s for s in shape.slots]
            if (name := encode_shape((labels, slots))) not in known:
                view = _view(Shape(slots, labels, True))
                masks = (
                    checks.by_slot(view, None)
                    if draft.creatives
                    else [checks.matching(view.labels_of(slot), None) for slot in view.slots]
                )
                known[name] = list(map(bool, masks))
            fits.append(known[name])
        return fits

    def _sort(self, shape: Shape, fits: list[bool]) -> tuple[int, list[int]]:
        """The page's kind, and each slot's lot."""
        catalog, draft = self._book.catalog, self._book.draft
        view, signed = _view(shape, catalog), ~0 if draft is None else ~(1 << draft)
        barred = 0 if shape.identified or not self._keys_known else catalog.frequency_capped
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
        lots = list(dict.fromkeys(claims))
        if (key := tuple(claims)) not in self._numbers:
            self._numbers[key] = len(self.kinds)
            tables = [np.frombuffer(lot).reshape(2, -1) for lot in lots]
            positions, values = np.concatenate(tables, axis=1)
            owners = np.arange(len(lots)).repeat([table.shape[1] for table in tables])
            slots = np.array(list(map(claims.count, lots)), np.float64)
            self.kinds.append(
                Kind(self.lot_count, slots, owners, positions.astype(np.intp), values)
            )
            self.lot_count += len(lots)
        first = self.kinds[self._numbers[key]].first_lot
        return self._numbers[key], [first + lots.index(each) for each in claims]


def _view(shape: Shape, catalog: Catalog | None = None) -> PageView:
    """With ids that differ, and `values` only for contracts that are still there."""
    slots = []
    for at, slot in enumerate(shape.slots):
        values = slot.values
        if values and catalog:
            values = {name: cpm for name, cpm in values.items() if name in catalog.position}
        slots.append(replace(slot, id=str(at), values=values))
    return PageView(slots, shape.labels)
