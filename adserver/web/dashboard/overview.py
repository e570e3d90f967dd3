"""Gather what the dashboard's first page shows."""

import math
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from adserver.core.contract import Contract
from adserver.node import Node
from adserver.pages.charts import Chart, Series, stacked_bars
from adserver.web.dashboard.contract_form import local

_ROWS_PER_PAGE = 100
_MOST_WARNINGS = 10
_SOURCES = {"contract": "Contracts", "exchange": "Exchanges"}


async def overview(node: Node, query: dict[str, str]) -> dict[str, Any]:
    report, by_day = await node.reports.report(), query.get("by") == "day"
    rows = sorted(report["contracts"], key=lambda r: (r["status"] == "archived", not r["at_risk"]))
    pages = max(1, math.ceil(len(rows) / _ROWS_PER_PAGE))
    page = next((number for number in range(1, pages + 1) if str(number) == query.get("page")), 1)
    rows = rows[(page - 1) * _ROWS_PER_PAGE : page * _ROWS_PER_PAGE]
    for row in rows:
        contract = node.context.ledger.contracts.records[row["id"]].contract
        row["flight"] = _flight(contract, node.context.sums.zone)
    for trouble in (each for exchange in report["exchanges"] for each in exchange["troubles"]):
        last = datetime.fromtimestamp(trouble["last"], node.context.sums.zone)
        trouble["when"] = f"{last:%d %b at %H:%M}"
    revenue = await (_daily_chart if by_day else _hourly_chart)(node)
    return {
        "report": report,
        "rows": rows,
        "warnings": (await node.reports.warnings())[:_MOST_WARNINGS],
        "page": page,
        "pages": pages,
        "by_day": by_day,
        "revenue": revenue,
    }


def _flight(contract: Contract, zone: ZoneInfo) -> str:
    start, end = (at and f"{local(at, zone):%d %b %Y}" for at in (contract.start, contract.end))
    if start and end:
        return f"{start} – {end}"
    return f"from {start}" if start else f"until {end}" if end else "no dates"


async def _hourly_chart(node: Node) -> Chart:
    hours, zone = await node.reports.hourly_revenue(48), node.context.sums.zone
    starts = [start for start, _ in hours]
    series = [
        Series(name, source, starts, [revenue.get(source, 0) for _, revenue in hours])
        for source, name in _SOURCES.items()
    ]
    return stacked_bars(series, lambda time: f"{datetime.fromtimestamp(time, zone):%a %H:%M}")


async def _daily_chart(node: Node) -> Chart:
    today = node.context.sums.day_of(node.context.clock())
    first = today - timedelta(days=29)
    revenue = {source: [0.0] * 30 for source in _SOURCES}
    for row in await node.reports.daily(first, today):
        if row["source"] in revenue:
            revenue[row["source"]][(date.fromisoformat(row["day"]) - first).days] += row["revenue"]
    series = [Series(name, source, range(30), revenue[source]) for source, name in _SOURCES.items()]
    return stacked_bars(series, lambda days: f"{first + timedelta(days=days):%d %b}")
