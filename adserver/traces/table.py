"""Turn the rows of a table, one for each slot, into visits."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import chain, islice
from typing import Any, TypeAlias

import msgspec

from adserver.core.page import MAX_SLOTS, PageView, Privacy, Slot
from adserver.errors import InvalidInputError
from adserver.traces import ad_manager, cells
from adserver.traces.header import CellError, Header
from adserver.traces.layout import find_sizes, take_key_value_columns
from adserver.traces.ordering import sorted_nearby, sorted_on_disk
from adserver.traces.price_columns import PriceColumns
from adserver.traces.prices import PriceReader
from adserver.traces.rows import Row
from adserver.traces.times import TimeReader
from adserver.traces.visit import Visit
from adserver.validation import convert

# The time of its page view, its line, its page and user, and its cells.
_Placed: TypeAlias = tuple[Any, int, str, str, Row]

_ROWS_TO_DETECT_FROM = 5000
_LONGEST_PAGE_SECONDS = 120
_OPT_OUTS = "gpc", "dnt", "coppa"
_is_address = re.compile(r"/|^[\w.-]+\.[a-z]{2,}\Z").search


class TableReader:
    """`named` has the labels that contracts name, by key. Raises ValueError with line and cause."""

    def __init__(
        self,
        header: Header,
        rows: Iterable[tuple[int, Row]],
        named: Mapping[str, Collection[str]],
        prices: PriceReader,
        scale: float,
        times: TimeReader,
        warn: Callable[[str], None],
    ) -> None:
        rows = iter(rows)
        ahead = list(islice(rows, _ROWS_TO_DETECT_FROM))
        sample = [row for _, row in ahead]
        self._rows = chain(iter(ahead), rows)
        self._header, self._times, self._warn = header, times, warn
        self._prices = PriceColumns(header, prices, scale, sample)
        if "time" in header.fixed:
            times.detect(row[header.fixed["time"]] for row in sample)
        for warning in find_sizes(header, sample):
            warn(warning)
        self._sizes = cells.banner_sizes if header.from_ad_manager else cells.sizes

        self._pair_columns = take_key_value_columns(header, sample, named)
        self._pairs = cells.KeyValueCells(named)
        self._label_columns = [
            (key, at, cells.LabelCells(named.get(key, ())))
            for key, at in header.targeting.items()
            if key not in ("slot", "user")
        ]
        self._slot_at, self._user_at = header.targeting.get("slot"), header.targeting.get("user")
        by_key = {key.casefold(): at for key, at in header.targeting.items()}
        self._opt_outs = {key: by_key[key] for key in _OPT_OUTS if key in by_key}
        self._sampled = bool(header.fixed.keys() & {"sample_weight", "bid_hidden"})
        missing = sorted(
            named.keys() - header.targeting.keys() - {"user"}
            if self._sampled
            else named.keys() - header.targeting.keys()
        )
        if missing and not (self._pair_columns or header.fields):
            warn(f"no column for targeting on {', '.join(map(repr, missing))}")
        self._line = header.line

    def visits(self, *, sort: bool) -> Iterator[Visit]:
        """With `sort`, the rows may be in any order."""
        placed = self._placed()
        if "time" in self._header.fixed:
            placed = sorted_on_disk(placed) if sort else sorted_nearby(placed, self._warn)
        try:
            yield from map(self._visit, self._pages(placed))
        except CellError as error:
            raise ValueError(f"line {self._line}, {error}") from None

    def _placed(self) -> Iterator[_Placed]:
        """Neighbouring rows of one page view take the time of the first, and so stay together."""
        header, parse, user_at = self._header, self._times.parse, self._user_at
        page_at, time_at = header.fixed.get("page"), header.fixed.get("time")
        no_user = ad_manager.NO_USER if header.from_ad_manager else ""
        last_page, last_user, last_time = "", "", 0.0
        for line, row in self._rows:
            try:
                time = None if time_at is None else parse(row[time_at])
            except ValueError as error:
                self._line = line
                raise header.error(time_at or 0, error) from None
            page = "" if page_at is None else row[page_at].strip()
            user = "" if user_at is None or row[user_at] == no_user else row[user_at].strip()
            if page and page == last_page and (user == last_user or not (user and last_user)):
                user = user or last_user
                if (
                    time is not None
                    and time != last_time
                    and self._is_one_view(page, time - last_time)
                ):
                    time = last_time
            last_page, last_user, last_time = page, user, time or 0
            yield time, line, page, user, row

    def _is_one_view(self, page: str, apart: float) -> bool:
        if _is_address(page):
            return False
        if abs(apart) > _LONGEST_PAGE_SECONDS:
            self._warn("rows minutes apart share a page, and count as one page view")
        elif not any(map(str.isdigit, page)):
            self._warn("rows of different times share a page, and count as one page view")
        return True

    def _pages(self, placed: Iterable[_Placed]) -> Iterator[list[_Placed]]:
        rows: list[_Placed] = []
        for row in placed:
            if rows:
                time, self._line, page, user, _ = row
                last = rows[-1]
                if page and page == last[2]:
                    if len(rows) == 1 and _is_address(page):
                        self._warn(
                            "the page column holds addresses, so neighbouring rows are one page "
                            "view only where their time and user are the same too"
                        )
                    if time == last[0] and (user == last[3] or not (user and last[3])):
                        if len(rows) == MAX_SLOTS:
                            cause = f"has more than {MAX_SLOTS} slots"
                            raise self._header.error(self._header.fixed["page"], cause)
                        rows.append(row)
                        continue
                yield rows
            rows = [row]
        if rows:
            yield rows

    def _visit(self, rows: list[_Placed]) -> Visit:
        time, self._line, _, _, first = rows[0]
        if len(rows) == 1:
            targeting = self._labels(first)
            slots = [self._slot(first, [], targeting, {})]
        else:
            targeting, slots = self._page(rows)
        if user := rows[-1][3]:
            targeting["user"] = user
        view = PageView(slots, targeting, user or None)
        if user and self._opt_outs:
            view = msgspec.structs.replace(view, privacy=self._privacy(rows))
        if self._header.fields:
            view = self._with_fields(view, rows)
        return self._sampled_visit(view, rows) if self._sampled else Visit(time, view)

    def _labels(self, row: Row) -> dict[str, Any]:
        found = {key: label for key, at, read in self._label_columns if (label := read[row[at]])}
        if self._slot_at is not None and (name := row[self._slot_at].strip()):
            found["slot"] = name
        for at in self._pair_columns:
            found = self._cell(self._pairs.read, row, at) | found
        return found

    def _page(self, rows: list[_Placed]) -> tuple[dict[str, Any], list[Slot]]:
        """A label is the page's if its rows agree on it. An empty cell disagrees with none."""
        by_row = []
        for _, self._line, _, _, row in rows:
            by_row.append(self._labels(row))
        shared = by_row[0]
        if by_row.count(shared) < len(rows):
            may_be_blank = self._header.targeting.keys() - {"slot"}
            shared = {
                key: label
                for labels in by_row
                for key, label in labels.items()
                if all(o.get(key, label if key in may_be_blank else None) == label for o in by_row)
            }
        slots: list[Slot] = []
        for (_, self._line, _, _, row), labels in zip(rows, by_row, strict=True):
            own = {} if labels == shared else {k: v for k, v in labels.items() if k not in shared}
            slots.append(self._slot(row, slots, labels, own))
        return shared, slots

    def _slot(
        self, row: Row, earlier: list[Slot], labels: dict[str, Any], own: dict[str, Any]
    ) -> Slot:
        name = None if self._slot_at is None else labels.get("slot")
        slot_id, number = name or str(len(earlier) + 1), len(earlier)
        if earlier and self._slot_at is not None:
            while any(slot.id == slot_id for slot in earlier):
                slot_id = str(number := number + 1)
        fixed, prices = self._header.fixed, self._prices
        if "size" in fixed:
            sizes = self._cell(self._sizes, row, fixed["size"])
        else:
            sizes = self._width_and_height(row) if "width" in fixed else ()
        values = prices.values(row) if self._header.values else None
        return Slot(slot_id, sizes, values, prices.bid(row), None if name == slot_id else name, own)

    def _width_and_height(self, row: Row) -> tuple[str, ...]:
        columns = self._header.fixed["width"], self._header.fixed["height"]
        sides = [row[at].strip().removesuffix(".0") for at in columns]
        return cells.banner_sizes("x".join(sides)) if any(sides) else ()

    def _privacy(self, rows: list[_Placed]) -> Privacy:
        signals: dict[str, Any] = {}
        for _, self._line, _, _, row in rows:
            signals |= {
                k: True for k, at in self._opt_outs.items() if self._cell(cells.flag, row, at)
            }
        return Privacy(**signals)

    def _with_fields(self, view: PageView, rows: list[_Placed]) -> PageView:
        request = msgspec.to_builtins(view)
        for slot, (_, self._line, _, _, row) in zip(request["slots"], rows, strict=True):
            for title, at in self._header.fields.items():
                owner, name = request if title.startswith("page.") else slot, title[5:]
                if row[at]:
                    value = self._cell(cells.field, row, at)
                    adds = isinstance(value, dict) and isinstance(owner.get(name), dict)
                    owner[name] = owner[name] | value if adds else value
        try:
            return convert(request, PageView)
        except InvalidInputError as error:
            raise CellError(str(error)) from None

    def _sampled_visit(self, view: PageView, rows: list[_Placed]) -> Visit:
        fixed, floors, weights = self._header.fixed, [], []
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
        except ValueError as error:
            raise self._header.error(at, error) from None
