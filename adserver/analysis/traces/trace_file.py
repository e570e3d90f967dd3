"""A trace on disk, read as a stream."""

import csv
import logging
import lzma
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, Literal, cast

from adserver.analysis.traces import ad_manager, parquet
from adserver.analysis.traces.header import Header, assign_columns, find_header
from adserver.analysis.traces.json_lines import json_visits
from adserver.analysis.traces.live_terms import LiveTerms
from adserver.analysis.traces.ordering import sorted_nearby, sorted_on_disk
from adserver.analysis.traces.pages import pages
from adserver.analysis.traces.price_columns import PriceColumns
from adserver.analysis.traces.prices import PRICE_UNITS, PriceReader
from adserver.analysis.traces.table import TableReader
from adserver.analysis.traces.text import Row, bounded_lines, csv_rows, open_text
from adserver.analysis.traces.times import TimeReader
from adserver.analysis.traces.visit import Visit
from adserver.config import Config
from adserver.config.loading import as_config
from adserver.core.fields import labels
from adserver.errors import TraceError
from adserver.visitors.crawlers import is_crawler

log = logging.getLogger(__name__)

_LINES_ABOVE_HEADER = 50
_ROWS_TO_DETECT_FROM = 5000


class TraceFile:
    """A trace in a CSV, JSON Lines or Parquet file, which each iteration reads anew.

    `columns` maps our column names to the file's headers. The encoding, decimal mark and date order
    are detected unless given. With `sort`, rows may be in any order. Raises TraceError.
    """

    def __init__(
        self,
        path: str | PathLike[str],
        config: Config | dict[str, Any],
        *,
        columns: Mapping[str, str] | None = None,
        encoding: str | None = None,
        decimal: Literal[".", ","] | None = None,
        date_order: Literal["dmy", "mdy"] | None = None,
        price_unit: str | None = None,
        sort: bool = False,
    ) -> None:
        if price_unit not in (None, *PRICE_UNITS):
            raise TraceError(f"unknown price unit {price_unit!r}; use {', '.join(PRICE_UNITS)}")
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise TraceError(f"unknown encoding {encoding!r}") from None

        config = as_config(config)
        self.path = Path(path)
        self._config = config
        self._columns = columns or {}
        self._encoding = encoding
        self._decimal = decimal
        self._date_order = date_order
        self._price_unit = price_unit
        self._sort = sort

        self._contract_ids = [contract.id for contract in config.contracts]
        self._named_labels: dict[str, set[str]] = {}  # The labels that contracts name, by key.
        for contract in config.contracts:
            for condition in contract.conditions:
                for key, accepted in condition.items():
                    self._named_labels.setdefault(key, set()).update(labels(accepted))

        self._warned: set[str] = set()
        self._raw: BinaryIO | None = None

    @property
    def bytes_read(self) -> int:
        """How far into the file the current pass has come, or 0 if none is under way."""
        return self._raw.tell() if self._raw and not self._raw.closed else 0

    def __iter__(self) -> Iterator[Visit]:
        for visit in self._read():
            device = visit.view.device
            if device and device.ua and is_crawler(device.ua):
                self._warn("crawlers' page views are left out, as the server gives them no ads")
            else:
                yield visit

    def _read(self) -> Iterator[Visit]:
        try:
            with ExitStack() as stack:
                self._raw = stack.enter_context(self.path.open("rb"))
                if not self._raw.seekable():  # Telling the encoding takes a pass of its own.
                    copy = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
                    shutil.copyfileobj(self._raw, copy)
                    copy.seek(0)
                    self._raw = copy

                if self._raw.read(len(parquet.MAGIC)) == parquet.MAGIC:
                    yield from self._from_parquet(parquet.ParquetTable(self._raw))
                    return

                self._raw.seek(0)
                text = open_text(self._raw, self._encoding, self._known_words(), self._warn)
                yield from self._from_text(bounded_lines(stack.enter_context(text)))
        except UnicodeError as error:
            raise TraceError(f"{self.path}: {error}; name its encoding with --encoding") from None
        except (ValueError, csv.Error) as error:
            raise TraceError(f"{self.path}: {error}") from None
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            cause = getattr(error, "strerror", None) or error
            raise TraceError(f"{self.path}: cannot be read: {cause}") from None

    def _from_text(self, text: Iterator[str]) -> Iterator[Visit]:
        head = list(islice(text, _LINES_ABOVE_HEADER))
        first = "".join(head).lstrip()[:1]
        if not first:
            raise ValueError("is empty")
        if first == "{":
            return self._from_json(chain(head, text))
        header = find_header(head, self._columns)
        rows = csv_rows(chain(head[header.line :], text), header, self._warn)
        return self._from_table(header, rows, self._decimal)

    def _from_parquet(self, table: parquet.ParquetTable) -> Iterator[Visit]:
        if "slots" in table.titles and "bid" not in (*table.titles, *self._columns):
            return self._from_json(table.json_lines())
        return self._from_table(Header(1, ",", table.titles), table.rows(), self._decimal or ".")

    def _from_json(self, lines: Iterable[str]) -> Iterator[Visit]:
        scale = PRICE_UNITS[self._price_unit or "cpm"]
        live = LiveTerms(self._config, self._warn)
        timed = json_visits(lines, self._time_reader(), scale, set(self._contract_ids), live)
        timed = sorted_on_disk(timed) if self._sort else sorted_nearby(timed, self._warn)
        return (visit for _, _, visit in timed)

    def _from_table(
        self, header: Header, rows: Iterable[tuple[int, Row]], decimal: str | None
    ) -> Iterator[Visit]:
        named_labels = self._named_labels
        if any(contract.frequency_cap for contract in self._config.contracts):
            named_labels = {"user": set[str]()} | named_labels
        for warning in assign_columns(header, self._columns, self._contract_ids, named_labels):
            self._warn(warning)

        bid_title = header.folded_titles()[header.fixed["bid"]]
        usual_unit = "impression" if bid_title == ad_manager.REVENUE else "cpm"
        scale = PRICE_UNITS[self._price_unit or usual_unit]
        prices = PriceReader(self._config.currency, decimal, self._warn)

        rows = iter(rows)
        ahead = list(islice(rows, _ROWS_TO_DETECT_FROM))
        sample = [row for _, row in ahead]
        times = self._time_reader()
        if "time" in header.fixed:
            times.detect(row[header.fixed["time"]] for row in sample)
        columns = PriceColumns(header, prices, scale, sample)
        live = LiveTerms(self._config, self._warn)
        table = TableReader(header, sample, named_labels, columns, live, self._warn)

        sort = self._sort or header.from_ad_manager
        all_rows = chain(iter(ahead), rows)
        return map(table.visit, pages(all_rows, header, times, self._warn, sort=sort))

    def _time_reader(self) -> TimeReader:
        return TimeReader(self._config.timezone, self._date_order)

    def _known_words(self) -> str:
        return " ".join(chain(self._contract_ids, self._named_labels, *self._named_labels.values()))

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s: %s", self.path, message)
