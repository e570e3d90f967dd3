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

# A row with what it is sorted and grouped by: its page view's time, line, page, user, and cells.
KeyedRow: TypeAlias = tuple[Any, int, str, str, Row]

_LONGEST_PAGE_SECONDS = 120
# Tells a page's URL, path or host from the id of a page view. It need not be a valid URL.
_is_address = re.compile(r"/|^[\w.-]+\.[a-z]{2,}\Z").search


def pages(
    rows: Iterable[tuple[int, Row]],
    header: Header,
    times: TimeReader,
    warn: Callable[[str], None],
    *,
    sort: bool,
) -> Iterable[tuple[KeyedRow, ...]]:
    """The rows of each page view, in order of time.

    With `sort`, the rows may be in any order. Raises ValueError with line and cause.
    """
    keyed = _keyed(rows, header, times, warn)
    if "time" in header.fixed:
        keyed = sorted_on_disk(keyed) if sort else sorted_nearby(keyed, warn)
    return _grouped(keyed, header, warn) if "page" in header.fixed else zip(keyed)


def _keyed(
    rows: Iterable[tuple[int, Row]], header: Header, times: TimeReader, warn: Callable[[str], None]
) -> Iterator[KeyedRow]:
    """Each row with its time, page and user.

    Neighbouring rows of one page view take the time of the first, and so stay together.
    """
    page_at = header.fixed.get("page")
    time_at = header.fixed.get("time")
    user_at = header.targeting.get("user")
    no_user = ad_manager.NO_USER if header.from_ad_manager else ""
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
                    _warn_of_different_times(page, time - last_time, warn)
                    time = last_time
            last_page = page
            last_user = user
            last_time = time or 0
        yield time, line, page, user, row


def _warn_of_different_times(page: str, apart: float, warn: Callable[[str], None]) -> None:
    if abs(apart) > _LONGEST_PAGE_SECONDS:
        warn("rows minutes apart share a page, and count as one page view")
    elif not any(map(str.isdigit, page)):
        warn("rows of different times share a page, and count as one page view")


def _grouped(
    keyed: Iterable[KeyedRow], header: Header, warn: Callable[[str], None]
) -> Iterator[tuple[KeyedRow, ...]]:
    """Join neighbouring rows of one page, time and user. A row may leave its user out."""
    rows: tuple[KeyedRow, ...] = ()
    last_time = None
    last_page = ""
    last_user = ""
    for row in keyed:
        time, line, page, user, _ = row
        same_page = page and page == last_page
        if same_page and len(rows) == 1 and not page.isdigit() and _is_address(page):
            warn(
                "the page column holds addresses, so neighbouring rows are one page view only "
                "where their time and user are the same too"
            )

        if same_page and time == last_time and (user == last_user or not (user and last_user)):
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
