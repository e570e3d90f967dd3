"""The console's first page, and its pages for the forecast and for the algorithm's guarantee."""

from datetime import date, datetime, timedelta
from typing import Any

from adserver.errors import ConflictError, OverloadedError
from adserver.web.console.contract_list import at_risk, find, rows_of
from adserver.web.console.request import ConsoleRequest
from adserver.web.html.charts import Chart, Series, stacked_bars
from adserver.web.http import Response

_MOST_ROWS = 10
_MOST_WARNINGS = 5
_SOURCES = {"contract": "Contracts", "exchange": "Exchanges"}


async def show(console: ConsoleRequest) -> Response:
    """The first page: recent revenue, and the contracts that most need attention."""
    if "page" in console.query:
        return console.go_to("contracts", page=console.number("page"))

    reports = console.node.reports
    advertiser = console.who.advertiser
    by_day = console.query.get("by") == "day" or advertiser is not None
    days = 30 if by_day else 7
    first = console.today - timedelta(days=days - 1)
    sums = await reports.breakdown(first, console.today, ["day", "source"], advertiser=advertiser)
    if by_day:
        chart = _daily_chart(await sums.rows(), first, days)
    else:
        chart = await _hourly_chart(console)

    current = await find(console, "")
    running = await find(console, "running")
    risky = await at_risk(console, running)
    by_urgency = (*risky[:_MOST_ROWS], *running[:_MOST_ROWS], *current[:_MOST_ROWS])
    distinct = {record.contract.id: record for record in by_urgency}
    listed = list(distinct.values())[:_MOST_ROWS]

    return await console.page(
        "overview",
        totals=sums.totals(),
        days=days,
        by_day=by_day,
        chart=chart,
        rows=await rows_of(console, listed),
        counts={"current": len(current), "running": len(running), "at_risk": len(risky)},
        report=None if advertiser else await reports.summary(),
        warnings=[] if advertiser else (await reports.warnings())[:_MOST_WARNINGS],
    )


async def forecast(console: ConsoleRequest) -> Response:
    """The page that forecasts the signed contracts, with those in difficulty first."""
    answer: dict[str, Any]
    try:
        answer = await console.node.forecasts.of_running()
    except (ConflictError, OverloadedError) as error:
        answer = {"refused": str(error), "contracts": []}

    only = console.query.get("contract")
    wanted = (row for row in answer["contracts"] if only in (None, row["id"]))
    rows = sorted(wanted, key=lambda row: row["reason"] is None)
    paging = console.paging(len(rows))
    return await console.page("forecast", forecast=answer, rows=rows[paging.rows], paging=paging)


async def guarantee(console: ConsoleRequest) -> Response:
    """The page that sets revenue and the running contracts against the algorithm's guarantee."""
    running = [record for record in await find(console, "running") if record.contract.impressions]
    paging = console.paging(len(running))
    report = await console.node.reports.summary()
    rows = await rows_of(console, running[paging.rows])
    return await console.page("guarantee", report=report, rows=rows, paging=paging)


async def _hourly_chart(console: ConsoleRequest) -> Chart:
    hours = await console.node.reports.hourly_revenue(48)
    starts = [start for start, _ in hours]
    series = [
        Series(name, source, starts, [revenue.get(source, 0) for _, revenue in hours])
        for source, name in _SOURCES.items()
    ]
    return stacked_bars(
        series, lambda time: f"{datetime.fromtimestamp(time, console.zone):%a %H:%M}"
    )


def _daily_chart(rows: list[dict[str, Any]], first: date, days: int) -> Chart:
    revenue = {"contract": [0.0] * days}
    for row in rows:
        if row["source"] in _SOURCES:
            by_day = revenue.setdefault(row["source"], [0.0] * days)
            by_day[(date.fromisoformat(row["day"]) - first).days] += row["revenue"]

    series = [Series(_SOURCES[source], source, range(days), ys) for source, ys in revenue.items()]
    return stacked_bars(series, lambda later: f"{first + timedelta(days=later):%d %b}")
