"""The report's figures for the whole site."""

from typing import Any

from msgspec import to_builtins

from adserver.core.money import Micros, to_currency
from adserver.core.report import summary
from adserver.exchange.client import NOTICE_RESULTS, Exchange
from adserver.exchange.outcomes import Outcome
from adserver.ledger import bills, header_sales
from adserver.serving.context import Context
from adserver.serving.decisions import OUTCOMES, UNSERVED


def overall(context: Context, adjustments: Micros) -> dict[str, Any]:
    ledger, books = context.ledger, context.ledger.engine.books
    exchanges = [_exchange_row(context, each) for each in context.exchanges.values()]
    return {
        "currency": context.config.currency,
        **summary(books, ledger.engine.policy, adjustments),
        "adjustments": to_currency(adjustments),
        "timeouts": sum(each["outcomes"].get(Outcome.TIMEOUT, 0) for each in exchanges),
        "billing": bills.overall(ledger.stored_totals),
        "header_bidding": header_sales.standing(ledger.stored_totals),
        "unserved": {why: context.tally.read(f"unserved/{why}") for why in UNSERVED},
        "exchanges": exchanges,
        "warnings": books.catalog.near_misses(),
    }


def _exchange_row(context: Context, exchange: Exchange) -> dict[str, Any]:
    name, totals, tally = exchange.name, context.ledger.stored_totals, context.tally
    counts = {o.value: totals[f"{OUTCOMES}{name}/{o}"] for o in Outcome}
    notices = {result: tally.read(f"notices/{name}/{result}") for result in NOTICE_RESULTS}
    return {
        "name": name,
        "requests": sum(counts.values()),
        "outcomes": {outcome: count for outcome, count in counts.items() if count},
        "breaker_open": exchange.breaker.is_open,
        "tmax": exchange.margin.tmax,
        "notices": {result: count for result, count in notices.items() if count},
        "billing": bills.standing(totals, name),
        "troubles": to_builtins(exchange.troubles.recent()),
    }
