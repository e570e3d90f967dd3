"""The routes for reports, statements, adjustments, raw events, health and metrics."""

import asyncio

from msgspec import Raw
from msgspec.structs import replace
from prometheus_client import CONTENT_TYPE_LATEST

from adserver.accounts.adjustments import Adjustment, NewAdjustment
from adserver.accounts.daily import DAILY_COLUMNS
from adserver.accounts.dimensions import DIMENSIONS
from adserver.accounts.statements import Statement
from adserver.campaigns.inventory import PageView
from adserver.errors import InvalidInputError
from adserver.inputs.validation import decode_json
from adserver.node import Node
from adserver.web.api.report_query import (
    breakdown_for,
    daily_for,
    known_query,
    own_advertiser,
    today,
)
from adserver.web.api.tables import csv_table, json_table
from adserver.web.http import HttpError, Request, Response, json_response, respond
from adserver.web.route import Route, Services
from adserver.web.users.roles import TOKEN_HOLDER, Caller

_BATCHES_PER_PAGE = 200
_CONTRACTS_PER_PAGE = 2000
_DAYS_QUERY = {
    "from": "The first day, as YYYY-MM-DD. By default 29 days before the last.",
    "to": "The last day. By default today.",
}
_DAILY_QUERY = _DAYS_QUERY | {"contract": "Only this contract's rows."}
_BREAKDOWN_QUERY = {
    "by": f"Any of {', '.join(DIMENSIONS)}, joined by commas.",
    **_DAYS_QUERY,
    "order": "A measure, whose largest comes first. By default rows go by their labels.",
    **{name: f"Only sales with this {name}." for name in DIMENSIONS},
}
_STATEMENT_QUERY = {
    "advertiser": "Required, except from an advertiser.",
    "month": "As YYYY-MM. By default this month.",
}
_ADJUSTMENTS_QUERY = {"contract": "Only this contract's."}
_EVENTS_QUERY = {"after": "The `next` of the page before. By default 0."}


async def health(services: Services, request: Request) -> Response:
    """Answer the health check, which fails while the store cannot be written."""
    services.node.context.ledger.require_healthy()
    return json_response({"status": "ok"})


async def report(services: Services, request: Request) -> Response:
    """Answer with revenue and delivery so far, and a row for each contract that the caller sees."""
    reports = services.node.reports
    whole = await reports.report(request.who.advertiser)
    pages = reports.slicer.split(whole.pop("contracts"), _CONTRACTS_PER_PAGE)
    return await json_table(pages, "contracts", beside=whole)


async def daily(services: Services, request: Request) -> Response:
    """Answer with delivery and revenue by day and contract, as JSON."""
    query = known_query(request, _DAILY_QUERY)
    async with daily_for(services.node, request, query) as pages:
        return await json_table(pages)


async def daily_as_csv(services: Services, request: Request) -> Response:
    """Answer with delivery and revenue by day and contract, as a CSV file."""
    query = known_query(request, _DAILY_QUERY)
    async with daily_for(services.node, request, query) as pages:
        return await csv_table(pages, DAILY_COLUMNS, "daily")


async def breakdown(services: Services, request: Request) -> Response:
    """Answer with sums by the query's dimensions, and their total, as JSON."""
    query = known_query(request, _BREAKDOWN_QUERY)
    async with breakdown_for(services.node, request, query) as found:
        pages = found.pages(order=query.get("order"))
        return await json_table(pages, beside={"total": found.totals()})


async def breakdown_as_csv(services: Services, request: Request) -> Response:
    """Answer with sums by the query's dimensions, as a CSV file."""
    query = known_query(request, _BREAKDOWN_QUERY)
    async with breakdown_for(services.node, request, query) as found:
        pages = found.pages(order=query.get("order"))
        return await csv_table(pages, found.columns, "breakdown")


async def statement(services: Services, request: Request) -> Response:
    """Answer with what one advertiser owes for one month."""
    node = services.node
    query = known_query(request, _STATEMENT_QUERY)
    advertiser = own_advertiser(node, request, query) or query.get("advertiser")
    if not advertiser:
        raise InvalidInputError("advertiser", "is required")
    month = query.get("month", f"{today(node):%Y-%m}")
    return json_response(await node.reports.statement(advertiser, month))


async def adjustments(services: Services, request: Request) -> Response:
    """List the corrections to revenue, of one contract or of all."""
    contract = known_query(request, _ADJUSTMENTS_QUERY).get("contract")
    return json_response({"adjustments": await services.node.reports.adjustments(contract)})


async def adjust(services: Services, request: Request) -> Response:
    """Record the correction to revenue in the body. Only the token may name another author."""
    node = services.node
    who = request.who
    new = decode_json(request.content(), NewAdjustment)
    if who != TOKEN_HOLDER and new.author not in (None, who.name):
        raise HttpError(403, "only the token may name another author", "author")
    return json_response(await record_adjustment(node, who, new), 201)


async def record_adjustment(node: Node, who: Caller, new: NewAdjustment) -> Adjustment:
    """Store a correction to revenue, and write it to the change log unless it is a repeat."""

    async def record_and_log() -> Adjustment:
        made, is_new = await node.reports.adjust(replace(new, author=new.author or who.name))
        if is_new:
            details = f"amount: {made.amount}", f"reason: {made.reason}"
            await node.change_log.record(who.name, "adjusted", "contract", made.contract, details)
        return made

    return await asyncio.shield(record_and_log())  # None goes unlogged because its caller left.


async def events(services: Services, request: Request) -> Response:
    """Answer with a page of raw events, and the position at which the next page starts."""
    after = known_query(request, _EVENTS_QUERY).get("after", "0")
    if not (after.isascii() and after.isdigit() and len(after) < 19):
        raise InvalidInputError("after", "must be a whole number")

    batches = await services.node.context.ledger.store.events(int(after), _BATCHES_PER_PAGE)
    found = [Raw(event) for batch in batches for event in batch.events]
    position = batches[-1].position if batches else int(after)
    return json_response({"events": found, "next": position})


async def explain(services: Services, request: Request) -> Response:
    """Answer with why each contract would win or lose the page view in the body."""
    view = decode_json(request.content(), PageView)
    visitor = services.callers.visitor(request)
    return json_response({"slots": await services.node.decisions.explain(view, visitor)})


async def metrics(services: Services, request: Request) -> Response:
    """Answer with the node's metrics, in Prometheus's text format."""
    return respond(await services.node.metrics.exposition(), CONTENT_TYPE_LATEST)


_BY_DAY = "Delivery and revenue by day and contract"
_BY_ANY = "Sums by what sales record"
ROUTES = [
    Route("GET", "/healthz", health, "open", "Whether the server can decide", gives=dict),
    Route("GET", "/v1/report", report, "private", "Revenue and delivery so far", gives=dict),
    Route("GET", "/v1/report/daily", daily, "private", _BY_DAY, gives=dict, query=_DAILY_QUERY),
    Route(
        "GET",
        "/v1/report/daily.csv",
        daily_as_csv,
        "private",
        _BY_DAY,
        gives="text/csv",
        query=_DAILY_QUERY,
    ),
    Route(
        "GET",
        "/v1/report/breakdown",
        breakdown,
        "private",
        _BY_ANY,
        gives=dict,
        query=_BREAKDOWN_QUERY,
    ),
    Route(
        "GET",
        "/v1/report/breakdown.csv",
        breakdown_as_csv,
        "private",
        _BY_ANY,
        gives="text/csv",
        query=_BREAKDOWN_QUERY,
    ),
    Route(
        "GET",
        "/v1/report/statement",
        statement,
        "private",
        "What an advertiser owes for a month",
        gives=Statement,
        query=_STATEMENT_QUERY,
    ),
    Route(
        "GET",
        "/v1/adjustments",
        adjustments,
        "private",
        "Corrections to revenue",
        gives=dict,
        query=_ADJUSTMENTS_QUERY,
    ),
    Route(
        "POST",
        "/v1/adjustments",
        adjust,
        "private",
        "Correct a contract's revenue",
        NewAdjustment,
        Adjustment,
        201,
    ),
    Route("GET", "/v1/events", events, "private", "Raw events", gives=dict, query=_EVENTS_QUERY),
    Route("POST", "/v1/explain", explain, "private", "Why contracts win or lose", PageView, dict),
    Route("GET", "/metrics", metrics, "private", "Prometheus metrics", gives="text/plain"),
]
