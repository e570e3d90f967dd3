"""Turn the rows of a page view, one for each slot, into a visit."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import msgspec

from adserver.analysis.traces import cells
from adserver.analysis.traces.header import CellError, Header
from adserver.analysis.traces.layout import find_sizes, take_key_value_columns
from adserver.analysis.traces.live_terms import BidTerms, LiveTerms
from adserver.analysis.traces.pages import KeyedRow
from adserver.analysis.traces.price_columns import PriceColumns
from adserver.analysis.traces.text import Row
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.core.page import MAX_SLOTS
from adserver.errors import InvalidInputError
from adserver.inputs.validation import convert
from adserver.visitors.consent import Privacy

_OPT_OUTS = "gpc", "dnt", "coppa"
_DEFAULT_SLOT_IDS = [str(at + 1) for at in range(MAX_SLOTS)]


class TableReader:
    """A builder of visits from the rows of one table.

    `sample` has the table's first rows, and `named_labels` the labels that contracts name, by key.
    """

    def __init__(
        self,
        header: Header,
        sample: Sequence[Row],
        named_labels: Mapping[str, Collection[str]],
        prices: PriceColumns,
        live: LiveTerms,
        warn: Callable[[str], None],
    ) -> None:
        self._header = header
        self._prices = prices
        self._live = live
        self._line = header.line  # Of the row being read, for errors. Loops over rows assign it.

        for warning in find_sizes(header, sample):
            warn(warning)
        self._size_at = header.fixed.get("size")
        self._slot_at = header.targeting.get("slot")
        self._shape = cells.loose_shape if header.from_ad_manager else cells.shape

        self._key_value_columns = take_key_value_columns(header, sample, named_labels)
        self._key_values = cells.KeyValueCells(named_labels)
        self._label_columns = [
            (key, at, cells.LabelCells(named_labels.get(key, ())))
            for key, at in header.targeting.items()
            if key not in ("slot", "user")
        ]
        self._has_labels = bool(self._key_value_columns or header.targeting.keys() - {"user"})

        by_key = {key.casefold(): at for key, at in header.targeting.items()}
        self._opt_outs = {key: by_key[key] for key in _OPT_OUTS if key in by_key}
        self._deal_at = by_key.get("deal") if live.has_deals else None
        self._currency_at = by_key.get("currency") if live.has_rates else None
        if "currency" in by_key and not live.has_rates:
            live.check_unconverted(row[by_key["currency"]] for row in sample)

        self._is_sample = bool(header.fixed.keys() & {"sample_weight", "bid_hidden"})
        self._has_bid_terms = (
            self._deal_at is not None
            or self._currency_at is not None
            or "slot.header_bids" in header.fields
        )
        self._is_plain = not (
            self._opt_outs or header.fields or self._is_sample or self._has_bid_terms
        )

        missing = sorted(named_labels.keys() - header.targeting.keys())
        if missing and not (self._key_value_columns or header.fields or self._is_sample):
            warn(f"no column for targeting on {', '.join(map(repr, missing))}")

    def visit(self, rows: Sequence[KeyedRow]) -> Visit:
        """The visit that one page view's rows make. Raises ValueError with line and cause."""
        try:
            time, self._line, _, user, row = rows[-1]
            if len(rows) == 1:
                targeting = self._labels(row)
                slots = [self._slot(row, "1", targeting.get("slot"), {})]
            else:
                targeting, slots = self._page(rows)
            if user:
                targeting["user"] = user
            visit = Visit(time, PageView(slots, targeting, user=user or None))
            return visit if self._is_plain else self._completed(visit, rows)
        except CellError as error:
            raise ValueError(f"line {self._line}, {error}") from None

    def _completed(self, visit: Visit, rows: Sequence[KeyedRow]) -> Visit:
        """The visit with what the rarer columns add: opt-outs, fields, weights, floors, deals."""
        if visit.view.user and self._opt_outs:
            visit.view = msgspec.structs.replace(visit.view, privacy=self._privacy(rows))
        if self._header.fields:
            visit.view = self._with_fields(visit.view, rows)
            visit = self._live.detected(visit)
        if self._is_sample:
            visit = self._sampled_visit(visit.view, rows)
        if not self._has_bid_terms:
            return visit

        columns = self._currency_at, self._deal_at
        terms = [
            BidTerms(*(None if at is None else row[at].strip() for at in columns))
            for *_, row in rows
        ]
        try:
            return self._live.priced(visit, terms)
        except ValueError as error:
            raise CellError(str(error)) from None

    def _labels(self, row: Row) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, at, read in self._label_columns:
            if label := read[row[at]]:
                found[key] = label
        if self._slot_at is not None and (name := row[self._slot_at].strip()):
            found["slot"] = name
        for at in self._key_value_columns:
            found = self._cell(self._key_values.read, row, at) | found
        return found

    def _page(self, rows: Sequence[KeyedRow]) -> tuple[dict[str, Any], list[Slot]]:
        """The page's labels and its slots, from several rows.

        A label is the page's if its rows agree on it. An empty cell disagrees with none.
        """
        slots: list[Slot] = []
        if not self._has_labels:
            for _, self._line, _, _, row in rows:
                slots.append(self._slot(row, _DEFAULT_SLOT_IDS[len(slots)], None, {}))
            return {}, slots

        by_row: list[dict[str, Any]] = []
        for _, self._line, _, _, row in rows:
            by_row.append(self._labels(row))

        shared = by_row[0]
        if by_row.count(shared) < len(rows):
            may_be_blank = self._header.targeting.keys() - {"slot"}
            shared = {
                key: label
                for labels in by_row
                for key, label in labels.items()
                if all(
                    other.get(key, label if key in may_be_blank else None) == label
                    for other in by_row
                )
            }

        for at, labels in enumerate(by_row):
            _, self._line, _, _, row = rows[at]
            own = {} if labels == shared else {k: v for k, v in labels.items() if k not in shared}
            slots.append(self._slot(row, _DEFAULT_SLOT_IDS[at], labels.get("slot"), own, slots))
        return shared, slots

    def _slot(
        self, row: Row, slot_id: str, name: Any, own: dict[str, Any], earlier: Sequence[Slot] = ()
    ) -> Slot:
        """One row's slot. Its name is its id too, unless an earlier slot of the page has that."""
        if self._slot_at is None:
            name = None
        else:
            ids = [slot.id for slot in earlier]
            number = len(earlier)
            slot_id = name or slot_id
            while slot_id in ids:
                number += 1
                slot_id = str(number)
            name = None if name == slot_id else name

        formats: tuple[Any, ...] = ()
        if self._size_at is not None:
            sizes, formats = self._cell(self._shape, row, self._size_at)
        elif "width" in self._header.fixed:
            sizes = self._width_and_height(row)
        else:
            sizes = ()

        values = self._prices.values(row) if self._header.values else None
        return Slot(slot_id, sizes, values, self._prices.bid(row), name, own, *formats)

    def _width_and_height(self, row: Row) -> tuple[str, ...]:
        columns = self._header.fixed["width"], self._header.fixed["height"]
        sides = [row[at].strip().removesuffix(".0") for at in columns]
        return cells.loose_shape("x".join(sides))[0] if any(sides) else ()

    def _privacy(self, rows: Sequence[KeyedRow]) -> Privacy:
        signals: dict[str, Any] = {}
        for _, self._line, _, _, row in rows:
            for key, at in self._opt_outs.items():
                if self._cell(cells.flag, row, at):
                    signals[key] = True
        return Privacy(**signals)

    def _with_fields(self, view: PageView, rows: Sequence[KeyedRow]) -> PageView:
        """The page view with its `page.` and `slot.` columns, validated as a request is."""
        request = msgspec.to_builtins(view)
        for slot, (_, self._line, _, _, row) in zip(request["slots"], rows, strict=True):
            for title, at in self._header.fields.items():
                owner = request if title.startswith("page.") else slot
                name = title[5:]  # After "page." or "slot.".
                if row[at]:
                    value = self._cell(cells.field, row, at)
                    adds = isinstance(value, dict) and isinstance(owner.get(name), dict)
                    owner[name] = owner[name] | value if adds else value
        try:
            return convert(request, PageView)
        except InvalidInputError as error:
            raise CellError(str(error)) from None

    def _sampled_visit(self, view: PageView, rows: Sequence[KeyedRow]) -> Visit:
        fixed = self._header.fixed
        floors = []
        weights = []
        for slot, (_, self._line, _, _, row) in zip(view.slots, rows, strict=True):
            floors.append(self._prices.floor(row, slot.bid) if "bid_hidden" in fixed else None)
            if "sample_weight" in fixed and row[fixed["sample_weight"]].strip():
                weights.append(self._prices.weight(row))
                if weights[-1] != weights[0]:
                    raise self._header.error(fixed["sample_weight"], "differs within a page")

        known = [floor or 0.0 for floor in floors] if floors.count(None) < len(floors) else ()
        return Visit(rows[0][0], view, weights[0] if weights else 1.0, known)

    def _cell(self, parse: Callable[[str], Any], row: Row, at: int) -> Any:
        try:
            return parse(row[at])
        except (ValueError, msgspec.DecodeError) as error:
            raise self._header.error(at, error) from None
