"""Group a table's rows into page views, in order of time."""

import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias

from adserver.analysis.traces import ad_manager
from adserver.analysis.traces.header import Header
from adserver.analysis.traces.ordering import sorted_nearby, sorted_on_disk
from adserver.analysis.traces.text import Row
from adserver.analysis.traces.times import TimeReader
from adserver.core.page import MAX_SLOTS

# The time of its page view, its line, its page, its user, and its cells.
Placed: TypeAlias = tuple[Any, int, str, str, Row]

_LONGEST_PAGE_SECONDS = 120
_is_address = re.compile(r"/|^[\w.-]+\.[a-z]{2,}\Z").search


def pages(
    rows: Iterable[tuple[int, Row]],
    header: Header,
    times: TimeReader,
    warn: Callable[[str], None],
    *,
    sort: bool,
) -> Iterable[tuple[Placed, ...]]:
    """With `sort`, the rows may be in any order. Raises ValueError with line and cause."""
    placed = _placed(rows, header, times, warn)
    if "time" in header.fixed:
        placed = sorted_on_disk(placed) if sort else sorted_nearby(placed, warn)
    return _grouped(placed, header, warn) if "page" in header.fixed else zip(placed)


def _placed(
    rows: Iterable[tuple[int, Row]], header: Header, times: TimeReader, warn: Callable[[str], None]
) -> Iterator[Placed]:
    """Neighbouring rows of one page view take the time of the first, and so stay together."""
    page_at = header.fixed.get("page")
    time_at = header.fixed.get("time")
    user_at = header.targeting.get("user")
    no_user = ad_manager.NO_USER * header.from_ad_manager
    page = ""
    user = ""
    last_page = ""
    last_user = ""
    time: float | None = None
    last_time = 0.0
    for line, row in rows:
        if time_at is not None:
            try:
                time = times.parse(row[time_at])
            except ValueError as error:
                raise ValueError(f"line {line}, {header.error(time_at, error)}") from None
        if user_at is not None:
            user = "" if row[user_at] == no_user else row[user_at].strip()
        if page_at is not None:
            page = row[page_at].strip()
            if page and page == last_page and (user == last_user or not (user and last_user)):
                user = user or last_user
                if time is not None and time != last_time and not _is_address(page):
                    _doubt(page, time - last_time, warn)
                    time = last_time
            last_page = page
            last_user = user
            last_time = time or 0
        yield time, line, page, user, row


def _doubt(page: str, apart: float, warn: Callable[[str], None]) -> None:
    if abs(apart) > _LONGEST_PAGE_SECONDS:
        warn("rows minutes apart share a page, and count as one page view")
    elif not any(map(str.isdigit, page)):
        warn("rows of different times share a page, and count as one page view")


def _grouped(
    placed: Iterable[Placed], header: Header, warn: Callable[[str], None]
) -> Iterator[tuple[Placed, ...]]:
    rows: tuple[Placed, ...] = ()
    last_time = None
    last_page = ""
    last_user = ""
    for row in placed:
        time, line, page, user, _ = row
        same = page and page == last_page
        if same and len(rows) == 1 and not page.isdigit() and _is_address(page):
            warn(
                "the page column holds addresses, so neighbouring rows are one page view only "
                "where their time and user are the same too"
            )
        if same and time == last_time and (user == last_user or not (user and last_user)):
            if len(rows) == MAX_SLOTS:
                error = header.error(header.fixed["page"], f"has more than {MAX_SLOTS} slots")
                raise ValueError(f"line {line}, {error}")
            rows += (row,)
        else:
            if rows:
                yield rows
            rows = (row,)
        last_time = time
        last_page = page
        last_user = user
    if rows:
        yield rows
