"""Local time: days, midnights, dayparts and clock changes. Times are epoch seconds."""

from bisect import bisect_left
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import Annotated, Literal, TypeAlias, TypeVar, get_args
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from adserver.core.fields import Floats, Record

Weekday: TypeAlias = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

HOUR = 3600.0
DAY = 24 * HOUR
WEEK = 7 * DAY
HOURS_A_WEEK = 168

_Times = TypeVar("_Times", float, Floats)
_MINUTES_A_DAY = 24 * 60
_MINUTES_A_WEEK = 7 * _MINUTES_A_DAY
_A_MONDAY = datetime(2001, 1, 1, tzinfo=UTC).timestamp()
_LAST_TIME = 2.0**37  # Later times, such as 9999-12-31 for "never", overflow in some zones.
_CLOCK_CHANGES_SOUGHT_FOR = 5 * 366 * DAY

# ZoneInfo itself keeps only eight zones, and would read the others from disk again.
zone_named = cache(ZoneInfo)


def check_time_zone(key: str, name: str | None) -> None:
    """Raise ValueError, naming `key`, for a time zone that does not exist."""
    try:
        if name is not None:
            zone_named(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'{key}: {name!r} is not a time zone such as "Europe/Vienna"') from None


def day_of(moment: float, zone: ZoneInfo) -> date:
    """The local day on which a time falls."""
    return datetime.fromtimestamp(moment, zone).date()


def start_of_day(day: date, zone: ZoneInfo) -> float:
    """The midnight that begins a local day."""
    return datetime.combine(day, time(), zone).timestamp()


def end_of_day(day: date, zone: ZoneInfo) -> float:
    """The midnight that ends a local day: 23 or 25 hours after its start if the clocks change."""
    return start_of_day(day + timedelta(days=1), zone)


def utc_offset(moment: float, zone: ZoneInfo) -> float:
    """The seconds by which the local clock is ahead of UTC at this time."""
    local = datetime.fromtimestamp(min(max(moment, 0), _LAST_TIME), zone)
    return (local.utcoffset() or timedelta()).total_seconds()


def utc_offsets(times: Floats, zone: ZoneInfo) -> Floats:
    """The `utc_offset` of each of many times."""
    if not len(times):
        return times
    since, offsets = _clock_changes(zone, float(times.min()), float(times.max()))
    return offsets[np.searchsorted(since, times, side="right") - 1]


@lru_cache(maxsize=4096)
def _clock_changes(zone: ZoneInfo, start: float, end: float) -> tuple[Floats, Floats]:
    """When each UTC offset that holds between two times begins, and those offsets."""
    since = [start]
    offsets = [utc_offset(start, zone)]
    end = min(end, start + _CLOCK_CHANGES_SOUGHT_FOR)
    for week in np.arange(start, end, WEEK).tolist():
        week_end = min(week + WEEK, end)
        if (offset := utc_offset(week_end, zone)) != offsets[-1]:
            seconds = range(int(week), int(week_end) + 1)
            at = bisect_left(seconds, True, key=lambda s: utc_offset(s, zone) != offsets[-1])
            since.append(seconds[at])
            offsets.append(offset)
    return np.array(since, np.float64), np.array(offsets)


class Daypart(Record, frozen=True):
    """Some local hours on some weekdays, in which a contract can run.

    An `end` at or before `start` falls on the next day.
    """

    days: Annotated[Sequence[Weekday], Meta(min_length=1)] = WEEKDAYS
    start: str = "00:00"
    end: str = "24:00"

    def __post_init__(self) -> None:
        _minute_of_day("start", self.start)
        _minute_of_day("end", self.end)

    def spans(self) -> list[tuple[int, int]]:
        """Each opening, as its minute of the week from Monday 00:00 and its length in minutes."""
        start = _minute_of_day("start", self.start)
        end = _minute_of_day("end", self.end)
        length = end - start if start < end else end + _MINUTES_A_DAY - start
        return [(WEEKDAYS.index(day) * _MINUTES_A_DAY + start, length) for day in self.days]


def _minute_of_day(key: str, text: str) -> int:
    """The minutes since midnight of a time such as "08:30". An error names `key`."""
    if key == "end" and text == "24:00":
        return _MINUTES_A_DAY
    try:
        clock = time.fromisoformat(text)
    except ValueError:
        clock = None
    if clock is None or clock.second or clock.tzinfo:
        raise ValueError(f'{key}: {text!r} is not a time of day such as "08:30"')
    return clock.hour * 60 + clock.minute


class OpenHours:
    """The minutes of the week in which a contract with dayparts can run, by one zone's clock.

    Serving, schedules, plans and forecasts all ask this class. Get one from `open_hours`.
    """

    def __init__(self, spans: tuple[tuple[int, int], ...], zone: ZoneInfo) -> None:
        self.zone = zone
        self._is_open = np.zeros(_MINUTES_A_WEEK, np.bool_)
        for first, length in spans:
            self._is_open.put(np.arange(first, first + length), True, mode="wrap")

    def is_open(self, moment: float) -> bool:
        """Whether the local clock shows an open minute at this time."""
        minute = _minutes(moment + utc_offset(moment, self.zone))
        return bool(self._is_open[int(minute % _MINUTES_A_WEEK)])

    def are_open(self, times: Floats) -> NDArray[np.bool_]:
        """The `is_open` of each of many times."""
        minutes = _minutes(times + utc_offsets(times, self.zone))
        return self._is_open[(minutes % _MINUTES_A_WEEK).astype(np.intp)]

    def overlaps(self, other: "OpenHours") -> bool:
        """Whether these and other hours of the same zone are ever open at once."""
        return bool((self._is_open & other._is_open).any())

    def share_by_utc_hour(self, now: float) -> Floats:
        """The open share of each hour of a week counted from the epoch, by the clock of `now`."""
        first = int(_minutes(utc_offset(now, self.zone)))
        shares: Floats = np.roll(self._is_open, -first).reshape(-1, 60).mean(axis=1)
        return shares

    def times_at_shares(self, start: float, end: float, shares: Floats) -> Floats | None:
        """The times by which these shares of a flight's open time have passed, if it has any."""
        since, offsets = _clock_changes(self.zone, start, end)
        until = np.append(since[1:], end)
        by_minute = np.concatenate(([0.0], self._is_open.cumsum()))

        def open_minutes(local: Floats) -> Floats:
            weeks, rest = np.divmod(_minutes(local), _MINUTES_A_WEEK)
            count: Floats = weeks * by_minute[-1]
            return count + np.interp(rest, np.arange(len(by_minute)), by_minute)

        # Between two clock changes, local time runs evenly.
        at_first = open_minutes(since + offsets)
        open_in_part = open_minutes(until + offsets) - at_first
        before = np.concatenate(([0.0], np.cumsum(open_in_part)))
        if before[-1] <= 0:
            return None

        wanted = before[-1] * shares
        part = np.searchsorted(before[:-1], wanted, side="right") - 1
        weeks, rest = np.divmod(at_first[part] + (wanted - before[part]), by_minute[-1])
        minute = np.searchsorted(by_minute, rest, side="right") - 1
        local = _A_MONDAY + 60 * (weeks * _MINUTES_A_WEEK + minute + rest - by_minute[minute])
        times: Floats = np.clip(local - offsets[part], since[part], until[part])
        return times


def open_hours(dayparts: Sequence[Daypart], timezone: str) -> OpenHours:
    """The `OpenHours` of some dayparts. Contracts with the same hours share one."""
    spans = tuple(span for part in dayparts for span in part.spans())
    return _shared_open_hours(spans, zone_named(timezone))


_shared_open_hours = lru_cache(maxsize=1024)(OpenHours)


def _minutes(local: _Times) -> _Times:
    """The minutes since a Monday 00:00, of a time that has had its UTC offset added."""
    return (local - _A_MONDAY) / 60
