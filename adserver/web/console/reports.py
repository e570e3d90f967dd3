"""The report page, its CSV files, and an advertiser's statement."""

from datetime import date, timedelta
from typing import Any

from adserver.accounts.breakdown import MEASURES
from adserver.accounts.dimensions import DIMENSIONS
from adserver.accounts.dimensions.kinds import DateDimension
from adserver.errors import InvalidInputError, NotFoundError
from adserver.web.api import reports as report_api
from adserver.web.api.report_query import breakdown_for, days_of
from adserver.web.console.request import ROWS_PER_PAGE, ConsoleRequest
from adserver.web.http import HttpError, Response, status_of

_SELECTS = "by", "then", "and"  # The page's three drop-downs, which each choose a dimension.
_MOST_SUGGESTED = 500


async def breakdown(console: ConsoleRequest) -> Response:
    """The report page: sums by the chosen dimensions, for a period and any filters."""
    chosen = [name for key in _SELECTS for name in console.query.get(key, "").split(",") if name]
    default = "contract" if console.who.advertiser else "day"
    by = list(dict.fromkeys(chosen or [default]))
    dates = [name for name, each in DIMENSIONS.items() if isinstance(each, DateDimension)]

    filled = {key: text.strip() for key, text in console.query.items() if text.strip()}
    query = {key: filled[key] for key in ("from", "to", "order", *DIMENSIONS) if key in filled}
    query["by"] = ",".join(by)
    query.setdefault("order", "labels" if by[0] in dates else "revenue")
    if query["order"] == "labels":  # The API says this by leaving it out.
        del query["order"]

    values: dict[str, Any] = {
        "selects": dict(zip(_SELECTS, [*by, "", ""], strict=False)),
        "dimensions": [
            name
            for name, each in DIMENSIONS.items()
            if each.for_advertisers or not console.who.advertiser
        ],
        "titles": {name: each.title for name, each in DIMENSIONS.items()},
        "dates": dates,
        "periods": _periods(console.today),
        "query": query,
        "by": by,
    }
    try:
        first, last = days_of(console.node, query)
        async with breakdown_for(console.node, console.request, query) as found:
            paging = console.paging(len(found))
            rows = await found.rows(paging.rows.start, ROWS_PER_PAGE, query.get("order"))
    except InvalidInputError as error:
        return await console.page("report", 400, error=error, **values)

    query |= {"from": str(first), "to": str(last)}
    totals = found.totals()
    values |= {"rows": rows, "totals": totals, "paging": paging, "error": None}
    return await console.page("report", columns=_columns(console, rows, totals), **values)


def _columns(
    console: ConsoleRequest, rows: list[dict[str, Any]], totals: dict[str, Any]
) -> dict[str, tuple[str, str]]:
    """The measures to show, each with its heading and the template filter that writes it."""
    columns = {
        "revenue": (console.revenue_word, "amount"),
        "impressions": ("Impressions", "whole"),
        "viewable": ("Viewable", "whole"),
        "clicks": ("Clicks", "whole"),
        "click_rate": ("Click rate", "rate"),
        "ecpm": ("eCPM", "amount"),
    }
    if any(row["fill"] is not None for row in rows):
        columns["fill"] = "Fill", "percent"
    for name in MEASURES:
        if name.startswith("video_") and totals[name]:
            columns[name] = name.replace("_", " ").capitalize(), "whole"
    return columns


async def breakdown_as_csv(console: ConsoleRequest) -> Response:
    """The API's breakdown as a CSV file, for someone who has a session and no key."""
    return await report_api.breakdown_as_csv(console.services, console.request)


async def daily_as_csv(console: ConsoleRequest) -> Response:
    """The API's daily report as a CSV file, for someone who has a session and no key."""
    return await report_api.daily_as_csv(console.services, console.request)


async def statement(console: ConsoleRequest) -> Response:
    """The page of what an advertiser owes for a month. An advertiser sees only its own."""
    reports = console.node.reports
    own = console.who.advertiser
    advertiser = console.query.get("advertiser", "").strip() or own or ""
    month = console.query.get("month") or f"{console.today:%Y-%m}"
    if not console.who.sees(advertiser, ignore_case=console.node.context.config.ignore_case):
        raise HttpError(403, "An advertiser sees only its own statements.")

    names = [] if own else await reports.advertisers()
    found = None
    error = None
    status = 200
    try:
        found = await reports.statement(advertiser, month) if advertiser else None
    except (InvalidInputError, NotFoundError) as refused:
        error = refused
        status = status_of(refused)

    return await console.page(
        "statement",
        status,
        statement=found,
        error=error,
        advertiser=advertiser,
        advertisers=names[:_MOST_SUGGESTED],
        are_all_listed=len(names) <= _MOST_SUGGESTED,
        month=month,
    )


def _periods(today: date) -> dict[str, tuple[date, date]]:
    last_month = today.replace(day=1) - timedelta(days=1)
    return {
        "Today": (today, today),
        "7 days": (today - timedelta(days=6), today),
        "30 days": (today - timedelta(days=29), today),
        "This month": (today.replace(day=1), today),
        "Last month": (last_month.replace(day=1), last_month),
    }
