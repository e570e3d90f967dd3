"""The query of a request for a report, read within what its caller may see."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date, timedelta

from adserver.accounts.breakdown import Breakdown
from adserver.accounts.dimensions import DIMENSIONS
from adserver.errors import InvalidInputError
from adserver.inputs.typos import suggestion
from adserver.node import Node
from adserver.web.api.tables import Pages
from adserver.web.http import HttpError, Request

_MOST_DAYS = 366


@asynccontextmanager
async def breakdown_for(
    node: Node, request: Request, query: dict[str, str]
) -> AsyncIterator[Breakdown]:
    """The breakdown that a query asks for. Keys that mean nothing here are passed over.

    Large reports run one at a time, and this one keeps its turn until the exit.
    """
    names = (name.strip() for name in query.get("by", "").split(","))
    by = [name for name in names if name]
    only = {name: query[name] for name in DIMENSIONS if name in query}
    own = own_advertiser(node, request, query)
    first, last = days_of(node, query)

    async with node.reports.turn_for(first, last):
        yield await node.reports.breakdown(first, last, by, only, advertiser=own)


@asynccontextmanager
async def daily_for(node: Node, request: Request, query: dict[str, str]) -> AsyncIterator[Pages]:
    """The pages of the daily report that a query asks for. It takes turns as a breakdown does."""
    first, last = days_of(node, query)
    if (last - first).days >= _MOST_DAYS:
        raise InvalidInputError("from", f"must be in the {_MOST_DAYS} days up to {last}")

    contract = query.get("contract")
    own = request.who.advertiser
    async with node.reports.turn_for(first, last):
        yield node.reports.daily_pages(first, last, contract=contract, advertiser=own)


def own_advertiser(node: Node, request: Request, query: dict[str, str]) -> str | None:
    """The advertiser to which the caller is confined, or None for staff.

    Refuses with 403 if the query names one that the caller may not see.
    """
    who = request.who
    ignore_case = node.context.config.ignore_case
    if "advertiser" in query and not who.sees(query["advertiser"], ignore_case=ignore_case):
        raise HttpError(403, "an advertiser sees only its own figures", "advertiser")
    return who.advertiser


def known_query(request: Request, known: dict[str, str]) -> dict[str, str]:
    """The request's query. Raises InvalidInputError for a parameter that is not in `known`."""
    query = request.query()
    for key in query.keys() - known.keys():
        raise InvalidInputError(key[:128], "unknown parameter" + suggestion(key, known))
    return query


def days_of(node: Node, query: dict[str, str]) -> tuple[date, date]:
    """The first and last day that a query asks for. By default, the 30 days up to today."""
    last = _day(query, "to", today(node))
    default_first = max(last, date(1970, 1, 30)) - timedelta(days=29)  # Never before 1970.
    first = _day(query, "from", default_first)
    if first > last:
        raise InvalidInputError("from", f"must not be after {last}")
    return first, last


def today(node: Node) -> date:
    """The current date in the time zone of the reports."""
    return node.context.rollups.day_of(node.context.clock())


def _day(query: dict[str, str], key: str, default: date) -> date:
    try:
        return date.fromisoformat(query[key]) if key in query else default
    except ValueError:
        raise InvalidInputError(key, "must be a date such as 2026-03-01") from None
