"""Read times: ISO 8601, epoch numbers, or dates as spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

from adserver.analysis.traces.visit import LATEST_TIME
from adserver.core.calendar import zone_named

_EPOCH = re.compile(r"\d+(?:[.,]\d+)?", re.ASCII)
_DATE = re.compile(
    r"(?P<a>\d{1,4})(?P<mark>[./-])(?P<b>\d{1,2})(?P=mark)(?P<c>\d{1,4})"
    r"(?:[ T,]+(?P<hour>\d{1,2})(?P<rest>:\d\d(?::\d\d(?:[.,]\d+)?)?)\s*(?P<half>[AP]M)?"
    r"\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?",
    re.ASCII | re.IGNORECASE,
)
_RUN_TOGETHER = re.compile(r"20[0-3]\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])([01]\d|2[0-3])?")
_DIGITS_ONLY = re.compile(r"(20\d{6})(\d{4}(?:\d\d)?)((?<=\d{14})\d{3})?")  # 20131021192300738
_WEB_LOG = re.compile(r"\[?(\d\d/[A-Za-z]{3}/\d{4}:\d\d:\d\d:\d\d [+-]\d{4})\]?")
_YEAR_1990 = 631_152_000
_MOST_DISORDER = 900  # In the hour that autumn repeats, a longer step back starts its second round.


class TimeReader:
    """A parser for the times of one file, which are given to it in the file's order.

    A time without an offset is local to `timezone`. `date_order` is "dmy", "mdy", or None to detect
    it.
    """

    def __init__(self, timezone: str, date_order: str | None) -> None:
        self._zone = zone_named(timezone)
        self._date_order = date_order
        self._order_given = bool(date_order)
        self._last_text: str | None = None
        self._last: float | None = None

    def detect(self, cells: Iterable[str]) -> None:
        """Take the order of day and month from the first date that can be read only one way."""
        for cell in cells:
            if self._date_order:
                return
            date = _DATE.fullmatch(cell.strip())
            if date and len(date["a"]) <= 2:
                if int(date["a"]) > 12 or date["mark"] == ".":
                    self._date_order = "dmy"
                elif int(date["b"]) > 12:
                    self._date_order = "mdy"

    def parse(self, cell: str) -> float:
        """A cell's time in epoch seconds. Raises ValueError with the cause."""
        if cell == self._last_text and self._last is not None:
            return self._last

        text = cell.strip().lstrip("'")
        if not text:
            raise ValueError("is empty, but every row of a trace with times needs one")
        if ":" in text or not _EPOCH.fullmatch(text):
            time = self._calendar(text)
        elif len(text) in (12, 14, 17) and (digits := _DIGITS_ONLY.fullmatch(text)):
            time = self._calendar(f"{digits[1]}T{digits[2]:0<6}.{digits[3] or 0}")
        else:
            time = self._epoch(text)
        if not 0 <= time < LATEST_TIME:
            raise ValueError(f"{cell!r} is not between 1970 and 2100")

        self._last_text = cell
        self._last = time
        return time

    def _epoch(self, text: str) -> float:
        """Epoch seconds, from a number of seconds, milliseconds, microseconds or nanoseconds."""
        number = float(text.replace(",", "."))
        if self._last is None and (20_000 < number < 80_000 or _RUN_TOGETHER.fullmatch(text)):
            raise ValueError(
                f"{text!r} looks like a day number or a date; write ISO 8601 or epoch times"
            )
        if number < LATEST_TIME:
            return number
        for per_second in (1e3, 1e6, 1e9):
            if _YEAR_1990 < number / per_second < LATEST_TIME:
                return number / per_second
        raise ValueError(f"{text!r} is not an epoch time in seconds or milliseconds")

    def _calendar(self, text: str) -> float:
        """Epoch seconds, from a date with or without a time of day."""
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = self._spreadsheet_date(text)
        if moment.tzinfo:
            return moment.timestamp()
        time = moment.replace(tzinfo=self._zone).timestamp()
        if self._last is not None and time < self._last - _MOST_DISORDER:
            # When summer time ends, an hour of local times comes round a second time.
            time = max(time, moment.replace(tzinfo=self._zone, fold=1).timestamp())
        return time

    def _spreadsheet_date(self, text: str) -> datetime:
        if date := _DATE.fullmatch(text):
            year, month, day = self._year_month_day(text, date["a"], date["b"], date["c"])
            hour = int(date["hour"] or 0)
            if date["half"]:
                if hour > 12:
                    hour = 99  # There is no 13 PM, so let it be refused below.
                elif date["half"].upper() == "PM":
                    hour = hour % 12 + 12
                else:
                    hour %= 12
            zone = date["zone"] or ""
            if zone.isalpha():
                zone = "Z"
            with suppress(ValueError):
                clock = f"{hour:02}{date['rest'] or ':00'}{zone}"
                return datetime.fromisoformat(f"{year:04}-{month:02}-{day:02}T{clock}")

        if logged := _WEB_LOG.fullmatch(text):
            with suppress(ValueError):
                return datetime.strptime(logged[1], "%d/%b/%Y:%H:%M:%S %z")
        raise ValueError(f"{text!r} is not a time such as 2026-03-01T08:30:00Z")

    def _year_month_day(self, text: str, a: str, b: str, c: str) -> tuple[int, int, int]:
        if len(a) == 4:
            return int(a), int(b), int(c)
        if len(c) <= 2 and text[len(a)] == "-" and not self._order_given:
            raise ValueError(f"{text!r} could begin or end with the year; write it in four digits")

        self.detect([text])
        if not self._date_order:
            raise ValueError(
                f"{text!r} could be day/month or month/day; give --date-order dmy or mdy"
            )
        day, month = (a, b) if self._date_order == "dmy" else (b, a)
        year = 2000 + int(c) if len(c) <= 2 else int(c)
        return year, int(month), int(day)
