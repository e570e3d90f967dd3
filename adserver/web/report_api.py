"""The routes that tell how things stand."""

from datetime import date, timedelta

from msgspec import Raw
from prometheus_client import CONTENT_TYPE_LATEST

from adserver.core.page import PageView
from adserver.errors import InvalidInputError
from adserver.node import Node
from adserver.people.roles import TOKEN_HOLDER
from adserver.reporting.adjustments import Adjustment, NewAdjustment
from adserver.reporting.breakdown import BY, Breakdown
from adserver.reporting.daily import DAILY_COLUMNS
from adserver.reporting.statement import Statement
from adserver.validation import decode_json, suggestion
from adserver.web.http import RefusalError, Request, Response, json_response, respond
from adserver.web.route import Route, Services
from adserver.web.tables import Pages, csv_table, json_table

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
    "order": "A measure, whose largest comes first. By default rows go by their labels.",
    **{name: f"Only sales with this {name}." for name in BY},
}
_STATEMENT_QUERY = {
    "advertiser": "Required, except from an advertiser.",
    "month": "As YYYY-MM. By default this month.",
}
_ADJUSTMENTS_QUERY = {"contract": "Only this contract's."}
_EVENTS_QUERY = {"after": "The `next` of the page before. By default 0."}


async def health(services: Services, request: Request) -> Response:
    services.node.context.ledger.require_healthy()
    return json_response({"status": "ok"})


async def report(services: Services, request: Request) -> Response:
    reports = services.node.reports
    whole = await reports.report(request.who.advertiser)
    return await json_table(reports.steps.split(whole.pop("contracts"), 2000), "contracts", whole)


async def daily(services: Services, request: Request) -> Response:
    return await json_table(_daily_pages(services.node, request))


async def daily_as_csv(services: Services, request: Request) -> Response:
    return await csv_table(_daily_pages(services.node, request), DAILY_COLUMNS, "daily")


async def breakdown(services: Services, request: Request) -> Response:
    query = _query(request, _BREAKDOWN_QUERY)
    found = await breakdown_for(services.node, request, query)
    return await json_table(found.pages(order=query.get("order")), beside={"total": found.totals()})


async def breakdown_as_csv(services: Services, request: Request) -> Response:
    query = _query(request, _BREAKDOWN_QUERY)
    found = await breakdown_for(services.node, request, query)
    return await csv_table(found.pages(order=query.get("order")), found.columns, "breakdown")


async def breakdown_for(node: Node, request: Request, query: dict[str, str]) -> Breakdown:
    """What `query` asks for, as far as the caller may see it. Other keys are passed over."""
    by = list(filter(None, map(str.strip, query.get("by", "").split(","))))
    only = {name: query[name] for name in BY if name in query}
    own = _own_advertiser(node, request, query)
    return await node.reports.breakdown(*days_of(node, query), by, only, advertiser=own)


async def statement(services: Services, request: Request) -> Response:
    node, query = services.node, _query(request, _STATEMENT_QUERY)
    if not (advertiser := _own_advertiser(node, request, query) or query.get("advertiser")):
        raise InvalidInputError("advertiser", "is required")
    month = query.get("month", f"{_today(node):%Y-%m}")
    return json_response(await node.reports.statement(advertiser, month))


async def adjustments(services: Services, request: Request) -> Response:
    contract = _query(request, _ADJUSTMENTS_QUERY).get("contract")
    return json_response({"adjustments": await services.node.reports.adjustments(contract)})


async def adjust(services: Services, request: Request) -> Response:
    node, who, new = services.node, request.who, decode_json(request.content(), NewAdjustment)
    if who != TOKEN_HOLDER and new.author not in (None, who.name):
        raise RefusalError(403, "only the token may name another author", "author")
    known = {each.id for each in await node.reports.adjustments(new.contract)}
    made = await node.reports.adjust(
        new.contract, new.amount, new.reason, new.author or who.name, id=new.id, day=new.day
    )
    if made.id not in known:
        details = f"amount: {made.amount}", f"reason: {made.reason}"
        await node.people.changes.record(who.name, "adjusted", "contract", made.contract, details)
    return json_response(made, 201)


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
_BY_ANY = "Sums by what sales record"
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
        _BY_ANY,
        gives=dict,
        query=_BREAKDOWN_QUERY,
    ),
    Route(
        "GET",
        "/v1/report/breakdown.csv",
        breakdown_as_csv,
        "trusted",
        _BY_ANY,
        gives="text/csv",
        query=_BREAKDOWN_QUERY,
    ),
    Route(
        "GET",
        "/v1/report/statement",
        statement,
        "trusted",
        "What an advertiser owes for a month",
        gives=Statement,
        query=_STATEMENT_QUERY,
    ),
    Route(
        "GET",
        "/v1/adjustments",
        adjustments,
        "trusted",
        "Corrections to revenue",
        gives=dict,
        query=_ADJUSTMENTS_QUERY,
    ),
    Route(
        "POST",
        "/v1/adjustments",
        adjust,
        "trusted",
        "Correct a contract's revenue",
        NewAdjustment,
        Adjustment,
        201,
    ),
    Route("GET", "/v1/events", events, "trusted", "Raw events", gives=dict, query=_EVENTS_QUERY),
    Route("POST", "/v1/explain", explain, "trusted", "Why contracts win or lose", PageView, dict),
    Route("GET", "/metrics", metrics, "trusted", "Prometheus metrics", gives="text/plain"),
]


def _daily_pages(node: Node, request: Request) -> Pages:
    query = _query(request, _DAILY_QUERY)
    first, last = days_of(node, query)
    if (last - first).days >= _MOST_DAYS:
        raise InvalidInputError("from", f"must be in the {_MOST_DAYS} days up to {last}")
    contract, own = query.get("contract"), request.who.advertiser
    return node.reports.daily_pages(first, last, contract=contract, advertiser=own)


def _own_advertiser(node: Node, request: Request, query: dict[str, str]) -> str | None:
    """The one to which the caller is confined, or None for staff."""
    who, ignore_case = request.who, node.context.config.ignore_case
    if "advertiser" in query and not who.sees(query["advertiser"], ignore_case=ignore_case):
        raise RefusalError(403, "an advertiser sees only its own figures", "advertiser")
    return who.advertiser


def _query(request: Request, known: dict[str, str]) -> dict[str, str]:
    query = request.query()
    for key in query.keys() - known.keys():
        raise InvalidInputError(key[:128], "unknown parameter" + suggestion(key, known))
    return query


def days_of(node: Node, query: dict[str, str]) -> tuple[date, date]:
    last = _day(query, "to", _today(node))
    first = _day(query, "from", max(last, date(1970, 1, 30)) - timedelta(days=29))
    if first > last:
        raise InvalidInputError("from", f"must not be after {last}")
    return first, last


def _today(node: Node) -> date:
    return node.context.sums.day_of(node.context.clock())


def _day(query: dict[str, str], key: str, default: date) -> date:
    try:
        return date.fromisoformat(query[key]) if key in query else default
    except ValueError:
        raise InvalidInputError(key, "must be a date such as 2026-03-01") from None
