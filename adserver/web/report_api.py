"""The routes that tell how things stand."""

import asyncio
import csv
import io
from datetime import date, timedelta
from typing import Any

from msgspec import Raw
from prometheus_client import CONTENT_TYPE_LATEST

from adserver.core.page import PageView
from adserver.errors import InvalidInputError
from adserver.node import Node
from adserver.reporting.breakdown import BY
from adserver.reporting.reports import DAILY_COLUMNS
from adserver.spreadsheet import as_cell
from adserver.validation import decode_json, suggestion
from adserver.web.http import Request, Response, json_response, respond
from adserver.web.route import Route, Services

_MOST_DAYS = 366
_BATCHES_PER_PAGE = 200
_DAYS_QUERY = {
    "from": "The first day, as YYYY-MM-DD. By default 29 days before the last.",
    "to": "The last day. By default today.",
}
_DAILY_QUERY = _DAYS_QUERY | {"contract": "Only this contract's rows."}
_BREAKDOWN_QUERY = {
    "by": f"Any of {', '.join(BY)}, joined by commas.",
    **_DAYS_QUERY,
    **{name: f"Only sales with this {name}." for name in BY},
}
_EVENTS_QUERY = {"after": "The `next` of the page before. By default 0."}


async def health(services: Services, request: Request) -> Response:
    services.node.context.ledger.require_healthy()
    return json_response({"status": "ok"})


async def report(services: Services, request: Request) -> Response:
    return json_response(await services.node.reports.report())


async def daily(services: Services, request: Request) -> Response:
    return json_response({"rows": await _daily_rows(services.node, request)})


async def daily_as_csv(services: Services, request: Request) -> Response:
    body = await asyncio.to_thread(_as_csv, await _daily_rows(services.node, request))
    response = respond(body, "text/csv; charset=utf-8")
    response.headers["Content-Disposition"] = 'attachment; filename="daily.csv"'
    return response


async def breakdown(services: Services, request: Request) -> Response:
    query = _query(request, _BREAKDOWN_QUERY)
    by = list(dict.fromkeys(filter(None, map(str.strip, query.get("by", "").split(",")))))
    for name in set(by).difference(BY):
        raise InvalidInputError("by", f"unknown dimension {name[:64]!r}{suggestion(name, BY)}")
    only = {name: query[name] for name in BY if name in query}
    rows = await services.node.reports.breakdown(*_days(services.node, query), by, only)
    return json_response({"rows": rows})


async def events(services: Services, request: Request) -> Response:
    after = _query(request, _EVENTS_QUERY).get("after", "0")
    if not (after.isascii() and after.isdigit() and len(after) < 19):
        raise InvalidInputError("after", "must be a whole number")
    batches = await services.node.context.ledger.store.events(int(after), _BATCHES_PER_PAGE)
    found = [Raw(event) for batch in batches for event in batch.events]
    return json_response({"events": found, "next": batches[-1].position if batches else int(after)})


async def explain(services: Services, request: Request) -> Response:
    view = decode_json(request.content(), PageView)
    return json_response(
        {"slots": await services.node.decisions.explain(view, services.callers.visitor(request))}
    )


async def metrics(services: Services, request: Request) -> Response:
    return respond(await services.node.metrics.exposition(), CONTENT_TYPE_LATEST)


_BY_DAY = "Delivery and revenue by day and contract"
ROUTES = [
    Route("GET", "/healthz", health, "open", "Whether the server can decide", gives=dict),
    Route("GET", "/v1/report", report, "trusted", "Revenue and delivery so far", gives=dict),
    Route("GET", "/v1/report/daily", daily, "trusted", _BY_DAY, gives=dict, query=_DAILY_QUERY),
    Route(
        "GET",
        "/v1/report/daily.csv",
        daily_as_csv,
        "trusted",
        _BY_DAY,
        gives="text/csv",
        query=_DAILY_QUERY,
    ),
    Route(
        "GET",
        "/v1/report/breakdown",
        breakdown,
        "trusted",
        "Sums by what sales record",
        gives=dict,
        query=_BREAKDOWN_QUERY,
    ),
    Route("GET", "/v1/events", events, "trusted", "Raw events", gives=dict, query=_EVENTS_QUERY),
    Route("POST", "/v1/explain", explain, "trusted", "Why contracts win or lose", PageView, dict),
    Route("GET", "/metrics", metrics, "trusted", "Prometheus metrics", gives="text/plain"),
]


def _as_csv(rows: list[dict[str, Any]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(DAILY_COLUMNS)
    writer.writerows([as_cell(row[column]) for column in DAILY_COLUMNS] for row in rows)
    return text.getvalue().encode()


async def _daily_rows(node: Node, request: Request) -> list[dict[str, Any]]:
    query = _query(request, _DAILY_QUERY)
    rows = await node.reports.daily(*_days(node, query))
    if "contract" in query:
        await node.contracts.get(query["contract"])
        rows = [r for r in rows if (r["source"], r["name"]) == ("contract", query["contract"])]
    return rows


def _query(request: Request, known: dict[str, str]) -> dict[str, str]:
    query = request.query()
    for key in query.keys() - known.keys():
        raise InvalidInputError(key[:128], "unknown parameter" + suggestion(key, known))
    return query


def _days(node: Node, query: dict[str, str]) -> tuple[date, date]:
    last = _day(query, "to", node.context.sums.day_of(node.context.clock()))
    first = _day(query, "from", max(last, date(1970, 1, 30)) - timedelta(days=29))
    if not 0 <= (last - first).days < _MOST_DAYS:
        raise InvalidInputError("from", f"must be in the {_MOST_DAYS} days up to {last}")
    return first, last


def _day(query: dict[str, str], key: str, default: date) -> date:
    try:
        return date.fromisoformat(query[key]) if key in query else default
    except ValueError:
        raise InvalidInputError(key, "must be a date such as 2026-03-01") from None
