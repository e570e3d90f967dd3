"""The report's figures for the whole site."""

from collections import Counter
from typing import Any

from msgspec import to_builtins

from adserver.accounts.revenue import SoldByClick, site_revenue
from adserver.accounts.totals import site_totals
from adserver.campaigns.warnings import about_case
from adserver.core.money import to_currency
from adserver.demand.exchange import NOTICE_RESULTS, Exchange
from adserver.demand.outcomes import BidOutcome
from adserver.ledger import billing_notices, sales
from adserver.serving.context import Context
from adserver.serving.decisions import OUTCOMES, UNSERVED


def overall(context: Context, adjustments: Counter[str], by_click: SoldByClick) -> dict[str, Any]:
    """The report without its contracts: revenue, billing, and how each exchange is doing."""
    ledger = context.ledger
    books = ledger.engine.books
    revenue = site_revenue(books, by_click.records(), adjustments)
    exchanges = [_exchange_row(context, each) for each in context.exchanges.values()]
    return {
        "currency": context.config.currency,
        **site_totals(books, ledger.engine.policy, revenue),
        "adjustments": to_currency(adjustments.total()),
        "timeouts": sum(each["outcomes"].get(BidOutcome.TIMEOUT, 0) for each in exchanges),
        "billing": billing_notices.overall(ledger.stored_totals),
        "header_bidding": sales.header_bidding_totals(ledger.stored_totals),
        "unserved": {why: context.counters.read(f"unserved/{why}") for why in UNSERVED},
        "exchanges": exchanges,
        "warnings": about_case(books.catalog),
    }


def _exchange_row(context: Context, exchange: Exchange) -> dict[str, Any]:
    name = exchange.name
    totals = context.ledger.stored_totals
    counters = context.counters
    counts = {each.value: totals[f"{OUTCOMES}{name}/{each}"] for each in BidOutcome}
    notices = {result: counters.read(f"notices/{name}/{result}") for result in NOTICE_RESULTS}
    return {
        "name": name,
        "requests": sum(counts.values()),
        "outcomes": {outcome: count for outcome, count in counts.items() if count},
        "breaker_open": exchange.breaker.is_open,
        "tmax": exchange.margin.tmax,
        "notices": {result: count for result, count in notices.items() if count},
        "billing": billing_notices.by_stage(totals, name),
        "troubles": to_builtins(exchange.errors.recent()),
    }
