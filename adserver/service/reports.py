"""Reports, from the books and the roll-ups."""

import math
from datetime import date, datetime, time, timedelta
from typing import Any

from adserver.core.changes import CLICKS
from adserver.core.money import to_cpm, to_currency, to_micros
from adserver.core.report import contract_rows, summary
from adserver.exchange.outcomes import Outcome
from adserver.service.context import Context
from adserver.service.decisions import OUTCOMES
from adserver.service.rollups import day_period, hour_period
from adserver.store.base import StoredContract

DAILY_COLUMNS = ("day", "source", "name", "impressions", "rendered", "clicks", "revenue")

_AT_RISK_BELOW = 0.99
_SHORTEST_WINDOW_SECONDS = 3600


class Reports:
    def __init__(self, context: Context) -> None:
        self._context = context

    async def report(self) -> dict[str, Any]:
        context, now = self._context, self._context.clock()
        await context.replica.sync()
        today = context.rollups.day_of(now)
        recent = await context.replica.store.rollups(
            day_period(yesterday := today - timedelta(days=1)), day_period(today)
        )
        since = datetime.combine(yesterday, time(), context.rollups.zone).timestamp()

        report, paced = self.current(), context.replica.engine.policy.paces
        for row in report["contracts"]:
            name = f"impressions/contract/{row['id']}"
            lately = sum(sums.get(name, 0) for sums in recent.values())
            record = context.replica.records[row["id"]]
            projected = _projection(record, row["delivered"], lately, since, now, paced=paced)
            row["projected"] = projected
            row["at_risk"] = (
                projected is not None and projected < _AT_RISK_BELOW * row["impressions"]
            )
        return report

    def current(self) -> dict[str, Any]:
        """The part of the report that needs no store."""
        context, replica = self._context, self._context.replica
        books, policy = replica.engine.books, replica.engine.policy
        contracts = contract_rows(books, books.catalog.contracts)
        for row, contract in zip(contracts, books.catalog.contracts, strict=True):
            account = books.accounts[contract.id]
            value = to_micros(contract.base_cpm) + account.shortfall
            row["advertiser"] = contract.advertiser or contract.id
            row["owner"] = replica.records[contract.id].owner
            row["reserve"] = to_cpm(max(0, account.weight * (value - account.beta)))
            row["clicks"] = books.totals.get(CLICKS + contract.id, 0)

        exchanges: list[dict[str, Any]] = []
        for name, exchange in context.exchanges.items():
            counts = {o.value: books.totals.get(f"{OUTCOMES}{name}/{o}", 0) for o in Outcome}
            exchanges.append(
                {
                    "name": name,
                    "requests": sum(counts.values()),
                    "outcomes": {outcome: count for outcome, count in counts.items() if count},
                    "breaker_open": exchange.breaker.is_open,
                    "notices": dict(exchange.notices.counts),
                }
            )
        return {
            "currency": context.config.currency,
            **summary(books, policy),
            "timeouts": sum(each["outcomes"].get(Outcome.TIMEOUT, 0) for each in exchanges),
            "exchanges": exchanges,
            "contracts": contracts,
        }

    async def daily(self, first: date, last: date) -> list[dict[str, Any]]:
        found = await self._context.replica.store.rollups(day_period(first), day_period(last))
        rows: dict[tuple[str, str, str], dict[str, Any]] = {}
        for period, sums in found.items():
            for key, amount in sums.items():
                measure, source, name = key.split("/")
                which = period.removeprefix("day/"), source, name
                if which not in rows:
                    rows[which] = dict(zip(DAILY_COLUMNS, (*which, 0, 0, 0, 0.0), strict=True))
                rows[which][measure] = to_currency(amount) if measure == "revenue" else amount
        return [rows[which] for which in sorted(rows)]

    async def hourly_revenue(self, hours: int) -> list[tuple[float, dict[str, float]]]:
        """The start of each of the last hours, with its revenue by source."""
        last = self._context.clock() // 3600 * 3600
        starts = [last - 3600 * back for back in reversed(range(hours))]
        found = await self._context.replica.store.rollups(hour_period(starts[0]), hour_period(last))
        return [
            (start, {s: to_currency(m) for s, m in found.get(hour_period(start), {}).items()})
            for start in starts
        ]


def _projection(
    record: StoredContract, delivered: int, lately: int, since: float, now: float, *, paced: bool
) -> int | None:
    """Delivery at the end of the flight, if the rate since `since` holds until the goal is met."""
    contract = record.contract
    start, end = contract.flight
    if now <= start or end == math.inf or contract.status == "archived":
        return None
    if now >= end or contract.status == "paused":
        return delivered
    if paced and lately and delivered / contract.impressions >= (now - start) / (end - start):
        return max(delivered, contract.impressions)  # It is slow only because it is ahead.
    # A contract that was entered a moment ago has no rate to speak of yet.
    window = max(
        now - max(since, start, record.created), min(now - start, _SHORTEST_WINDOW_SECONDS)
    )
    return max(
        delivered, min(contract.impressions, round(delivered + lately / window * (end - now)))
    )
