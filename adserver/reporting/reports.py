"""Reports, from the books and the roll-ups."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

from msgspec import to_builtins

from adserver.campaigns.records import ContractRecord
from adserver.campaigns.warnings import about_contracts
from adserver.core.changes import CLICKS, VIEWABLE
from adserver.core.money import to_cpm, to_currency, to_micros
from adserver.core.report import contract_rows, summary
from adserver.exchange.client import NOTICE_RESULTS, Exchange
from adserver.exchange.outcomes import Outcome
from adserver.ledger import bills, header_sales
from adserver.ledger.fees import book_fees
from adserver.ledger.sums import day_period, detail_period, hour_period
from adserver.reporting.breakdown import Breakdown
from adserver.serving.context import Context
from adserver.serving.decisions import OUTCOMES, UNSERVED

DAILY_COLUMNS = ("day", "source", "name", "impressions", "rendered", "clicks", "revenue")

_AT_RISK_BELOW = 0.99
_PLANNED_LAG = 0.25  # Six points in mid-flight, and none at the ends.
_TURNS_IN_HAND = 8  # That nodes may hold as credit between them.
_SHORTEST_WINDOW_SECONDS = 3600


class Reports:
    """Cancelling one is safe."""

    def __init__(self, context: Context) -> None:
        self._context = context

    async def catch_up(self) -> None:
        """Store this node's counts and the fees earned by now, and learn the other nodes'."""
        self._context.ledger.require_healthy()
        await self._context.billing.record_results()
        self._context.tally.post()
        await self._context.ledger.sync()
        if self._context.ledger.engine.books.catalog.sponsorships:
            book_fees(self._context.ledger, self._context.sums)
            await self._context.ledger.sync()

    async def report(self) -> dict[str, Any]:
        context, now = self._context, self._context.clock()
        await self.catch_up()
        today = context.sums.day_of(now)
        recent = await context.ledger.store.rollups(
            day_period(yesterday := today - timedelta(days=1)), day_period(today)
        )
        since = datetime.combine(yesterday, time(), context.sums.zone).timestamp()

        report, paced = self.current(), context.ledger.engine.policy.paces
        report["warnings"] = context.ledger.engine.books.catalog.near_misses()
        for row in report["contracts"]:
            name = f"impressions/contract/{row['id']}"
            lately = sum(sums.get(name, 0) for sums in recent.values())
            record = context.ledger.contracts.records[row["id"]]
            projected = _projection(record, row["delivered"], lately, since, now, paced=paced)
            row["projected"] = projected
            row["at_risk"] = _is_crowded_out(row) or (
                projected is not None and projected < _AT_RISK_BELOW * row["impressions"]
            )
        return report

    def current(self) -> dict[str, Any]:
        """The part of the report that needs no store."""
        context, ledger = self._context, self._context.ledger
        books, policy = ledger.engine.books, ledger.engine.policy
        books.advance(context.clock())
        contracts = contract_rows(books, books.catalog.contracts)
        for at, (row, contract) in enumerate(zip(contracts, books.catalog.contracts, strict=True)):
            value = to_micros(contract.base_cpm) + books.accounts[contract.id].shortfall
            row["advertiser"] = contract.advertiser or contract.id
            row["owner"] = ledger.contracts.records[contract.id].owner
            row["reserve"] = to_cpm(max(0, books.score(at, value)))
            row["clicks"] = books.totals.get(CLICKS + contract.id, 0)
            row["viewable"] = books.totals.get(VIEWABLE + contract.id, 0)

        exchanges = list(map(self._exchange_row, context.exchanges.values()))
        return {
            "currency": context.config.currency,
            **summary(books, policy),
            "timeouts": sum(each["outcomes"].get(Outcome.TIMEOUT, 0) for each in exchanges),
            "billing": bills.overall(ledger.stored_totals),
            "header_bidding": header_sales.standing(ledger.stored_totals),
            "unserved": {why: context.tally.read(f"unserved/{why}") for why in UNSERVED},
            "exchanges": exchanges,
            "contracts": contracts,
        }

    async def warnings(self, only: str | None = None) -> list[str]:
        """What is allowed, and probably not meant: about everything, or `only` one contract."""
        config, catalog = self._context.config, self._context.ledger.engine.books.catalog
        now, ignore_case = self._context.clock(), config.ignore_case
        found = await asyncio.to_thread(
            about_contracts, catalog.contracts, now, ignore_case=ignore_case, only=only
        )
        return found if only else catalog.near_misses() + found

    def _exchange_row(self, exchange: Exchange) -> dict[str, Any]:
        name, totals, tally = exchange.name, self._context.ledger.stored_totals, self._context.tally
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

    async def breakdown(
        self, first: date, last: date, by: Sequence[str], only: Mapping[str, str]
    ) -> list[dict[str, Any]]:
        ledger = self._context.ledger
        await self.catch_up()
        contracts = ledger.engine.books.catalog.contracts
        advertisers = {c.id: c.advertiser or c.id for c in contracts}
        if self._context.config.ignore_case:  # All spellings go under the first.
            first_spelling = {name.casefold(): name for name in reversed(advertisers.values())}
            advertisers = {a: first_spelling[name.casefold()] for a, name in advertisers.items()}
            if name := only.get("advertiser"):
                only = {**only, "advertiser": first_spelling.get(name.casefold(), name)}
        sums = Breakdown(by, only, advertisers)
        for day in (first + timedelta(days=n) for n in range((last - first).days + 1)):
            found = await ledger.store.periods([day_period(day), detail_period(day)])
            if found[0]:
                await asyncio.to_thread(sums.add_day, day.isoformat(), *found)
        return await asyncio.to_thread(sums.rows)

    async def daily(self, first: date, last: date) -> list[dict[str, Any]]:
        await self.catch_up()
        found = await self._context.ledger.store.rollups(day_period(first), day_period(last))
        rows: dict[tuple[str, str, str], dict[str, Any]] = {}
        for period, sums in found.items():
            for key, amount in sums.items():
                measure, source, name = key.split("/")
                which = period.removeprefix("day/"), source, name
                if which not in rows:
                    rows[which] = dict(zip(DAILY_COLUMNS, (*which, 0, 0, 0, 0.0), strict=True))
                    rows[which]["viewable"] = 0
                rows[which][measure] = to_currency(amount) if measure == "revenue" else amount
        return [rows[which] for which in sorted(rows)]

    async def hourly_revenue(self, hours: int) -> list[tuple[float, dict[str, float]]]:
        """The start of each of the last hours, with its revenue by source."""
        last = self._context.clock() // 3600 * 3600
        starts = [last - 3600 * back for back in reversed(range(hours))]
        found = await self._context.ledger.store.rollups(hour_period(starts[0]), hour_period(last))
        return [
            (start, {s: to_currency(m) for s, m in found.get(hour_period(start), {}).items()})
            for start in starts
        ]


def _is_crowded_out(row: Mapping[str, Any]) -> bool:
    due: float = row.get("share_of_voice", 0) * row.get("matched_pages", 0)
    return bool(row.get("sponsored_pages", 0) < _AT_RISK_BELOW * due - _TURNS_IN_HAND)


def _projection(
    record: ContractRecord, delivered: int, lately: int, since: float, now: float, *, paced: bool
) -> int | None:
    """Delivery at the end of the flight, if the rate since `since` holds until the goal is met."""
    contract = record.contract
    start, end = contract.flight
    if now <= start or end == math.inf or contract.status == "archived" or not contract.impressions:
        return None
    if now >= end or contract.status == "paused":
        return delivered
    elapsed = (now - start) / (end - start)
    on_course = elapsed - _PLANNED_LAG * elapsed * (1 - elapsed)
    if paced and lately and delivered / contract.impressions >= on_course:
        return max(delivered, contract.impressions)  # It is slow only because its plan says so.
    # A contract that was entered a moment ago has no rate to speak of yet.
    window = max(
        now - max(since, start, record.created), min(now - start, _SHORTEST_WINDOW_SECONDS)
    )
    return max(
        delivered, min(contract.impressions, round(delivered + lately / window * (end - now)))
    )
