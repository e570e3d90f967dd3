"""A trace on disk, read as a stream."""

import csv
import logging
import shutil
import tempfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import Any, BinaryIO, Literal, cast

from adserver.config import Config
from adserver.config.loading import as_config
from adserver.core.fields import labels
from adserver.core.page import Device
from adserver.detection.detector import Detector
from adserver.errors import TraceError
from adserver.traces.header import assign_columns, find_header
from adserver.traces.json_lines import json_visits
from adserver.traces.prices import PriceReader
from adserver.traces.table import TableReader
from adserver.traces.text import bounded_lines, open_text
from adserver.traces.times import TimeReader
from adserver.traces.visit import Visit

log = logging.getLogger(__name__)

_LINES_ABOVE_HEADER = 50


class TraceFile:
    """CSV or JSON Lines, plain or gzip. `columns` maps our column names to the file's headers."""

    def __init__(
        self,
        path: str | PathLike[str],
        config: Config | dict[str, Any],
        *,
        columns: Mapping[str, str] | None = None,
        encoding: str | None = None,
        decimal: Literal[".", ","] | None = None,
        date_order: Literal["dmy", "mdy"] | None = None,
    ) -> None:
        try:
            "".encode(encoding or "utf-8")
        except LookupError:
            raise TraceError(f"unknown encoding {encoding!r}") from None
        self.path = Path(path)
        self._config = config = as_config(config)
        self._columns = columns or {}
        self._encoding = encoding
        self._decimal = decimal
        self._date_order = date_order
        self._contract_ids = [contract.id for contract in config.contracts]
        self._conditions = [
            condition
            for c in config.contracts
            for condition in (c.targeting, c.exclude, *(rule.targeting for rule in c.value_rules))
        ]
        self._warned: set[str] = set()
        self._raw: BinaryIO | None = None

    @property
    def bytes_read(self) -> int:
        return self._raw.tell() if self._raw and not self._raw.closed else 0

    def __iter__(self) -> Iterator[Visit]:
        try:
            with ExitStack() as stack:
                self._raw = stack.enter_context(self.path.open("rb"))
                if not self._raw.seekable():  # Telling the encoding takes a pass of its own.
                    copy = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
                    shutil.copyfileobj(self._raw, copy)
                    copy.seek(0)
                    self._raw = copy
                text = open_text(self._raw, self._encoding, self._known_words(), self._warn)
                yield from self._visits(bounded_lines(stack.enter_context(text)))
        except UnicodeError as error:
            raise TraceError(f"{self.path}: {error}; name its encoding with --encoding") from None
        except (ValueError, csv.Error) as error:
            raise TraceError(f"{self.path}: {error}") from None
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise TraceError(f"{self.path}: cannot be read: {cause}") from None

    def _visits(self, text: Iterator[str]) -> Iterator[Visit]:
        head = list(islice(text, _LINES_ABOVE_HEADER))
        first = "".join(head).lstrip()[:1]
        times = TimeReader(self._config.timezone, self._date_order)
        if not first:
            raise ValueError("is empty")
        if first == "{":
            bidding = self._config.header_bidding
            most = bidding.max_cpm if bidding else 0
            return self._detected(
                json_visits(chain(head, text), times, set(self._contract_ids), most)
            )
        header = find_header(head, self._columns)
        keys = {key for condition in self._conditions for key in condition}
        if any(contract.frequency_cap for contract in self._config.contracts):
            keys.add("user")
        for warning in assign_columns(header, self._columns, self._contract_ids, keys):
            self._warn(warning)
        prices = PriceReader(self._config.currency, self._decimal, self._warn)
        table = TableReader(header, prices, times, self._warn)
        return table.visits(chain(head[header.line :], text))

    def _detected(self, visits: Iterator[Visit]) -> Iterator[Visit]:
        """With the labels that the server would have supplied."""
        if not self._config.detect:
            return visits
        label = Detector(self._config.detect, ignore_case=self._config.ignore_case).label
        return (Visit(v.time, label(v.view, v.view.device or Device())[0]) for v in visits)

    def _known_words(self) -> str:
        words = list(self._contract_ids)
        for condition in self._conditions:
            for key, accepted in condition.items():
                words += [key, *labels(accepted)]
        return " ".join(words)

    def _warn(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            log.warning("%s: %s", self.path, message)
