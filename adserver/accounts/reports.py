"""Reports, from the books and the roll-ups."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, nullcontext
from datetime import date, timedelta
from typing import Any

from adserver.accounts import daily
from adserver.accounts.adjustments import Adjustment, Adjustments, NewAdjustment
from adserver.accounts.advertisers import Advertisers
from adserver.accounts.breakdown import Breakdown
from adserver.accounts.contract_rows import FOR_STAFF, ContractFigures, ContractStates
from adserver.accounts.recent_traffic import RecentTraffic
from adserver.accounts.revenue import terms_at
from adserver.accounts.rollup_reader import RollupReader
from adserver.accounts.statements import BillingMonth, Statement, StatementBuilder, read_lines
from adserver.accounts.summary import overall
from adserver.accounts.time_slicing import TimeSlicer
from adserver.campaigns.contract import contracts_in
from adserver.campaigns.diagnosis import why_held_back
from adserver.campaigns.records import ContractRecord, find_record, no_contract
from adserver.campaigns.warnings import about_case, about_contracts
from adserver.core.calendar import start_of_day
from adserver.core.money import to_currency
from adserver.errors import NotFoundError
from adserver.ledger.corrections import book_fees
from adserver.ledger.rollups import hour_period
from adserver.serving.context import Context

_ROWS_AT_ONCE = 250
_LARGE_AT_ONCE = 2
_SMALL_DAYS = 31
_SMALL_CONTRACT_DAYS = 20_000


class Reports:
    """Cancelling one is safe. None holds the event loop or the store for long."""

    def __init__(self, context: Context) -> None:
        self.slicer = TimeSlicer()
        self._context = context
        self._ledger = context.ledger
        self._adjustments = Adjustments(context.ledger, context.rollups)
        self._days = RollupReader(
            context.ledger, context.rollups.zone, self._adjustments, self.slicer
        )
        self.states = ContractStates(context.ledger, self._adjustments)
        self._known_advertisers: Advertisers | None = None
        self._large = asyncio.Semaphore(_LARGE_AT_ONCE)

    def turn_for(self, first: date, last: date) -> AbstractAsyncContextManager[None]:
        """Large reports wait for each other, which bounds their memory. Small ones pass them."""
        days = (last - first).days + 1
        contracts = len(self._ledger.contracts.records)
        is_small = days <= _SMALL_DAYS and days * contracts <= _SMALL_CONTRACT_DAYS
        return nullcontext() if is_small else self._large

    async def catch_up(self) -> None:
        """Store this node's counts and the fees earned by now, and learn the other nodes'."""
        self._ledger.require_healthy()
        await self._context.billing.record_results()
        self._context.counters.post()
        await self._ledger.sync()
        if self._ledger.engine.books.catalog.sponsorships:
            book_fees(self._ledger, self._context.rollups)
            await self._ledger.sync()
        await self.slicer.pause()  # Reports that waited for one commit must not all go on at once.

    def current(self) -> tuple[dict[str, Any], ContractFigures]:
        """The totals and all contracts at one moment. It needs no store."""
        figures = self._figures(list(self._ledger.engine.books.catalog.position))
        return overall(self._context, self._adjustments.by_contract), figures

    async def report(self, advertiser: str | None = None) -> dict[str, Any]:
        """With an advertiser, only what that one may see."""
        if advertiser is not None:
            rows = await self.contract_rows(
                await self.contracts_of(advertiser), for_advertiser=True
            )
            revenue = round(sum(row["revenue"] for row in rows), 9)
            return {
                "currency": self._context.config.currency,
                "revenue": revenue,
                "contracts": rows,
            }
        await self._advance()
        report, figures = self.current()
        return report | {"contracts": await self._rows(figures)}

    async def summary(self) -> dict[str, Any]:
        """The report without its contracts."""
        await self.catch_up()
        return overall(self._context, self._adjustments.by_contract)

    async def contract_rows(
        self, contract_ids: Sequence[str], *, for_advertiser: bool = False
    ) -> list[dict[str, Any]]:
        """The report's rows for these contracts alone."""
        await self._advance()
        rows = await self._rows(self._figures([self._record(c).contract.id for c in contract_ids]))
        for row in rows if for_advertiser else ():
            for key in FOR_STAFF:
                del row[key]
        return rows

    async def at_risk(self) -> set[str]:
        """The running contracts that will fall short at their present rate."""
        await self.catch_up()
        catalog = self._ledger.engine.books.catalog
        now = self._context.clock()
        running = ((catalog.starts <= now) & (now < catalog.ends)).nonzero()[0].tolist()
        contracts = (catalog.contracts[at] for at in running)
        names = [c.id for c in contracts if c.status != "archived" and (c.end or c.share_of_voice)]
        return {row["id"] for row in await self._rows(self._figures(names)) if row["at_risk"]}

    async def why_not_serving(self, contract_id: str, *, for_advertiser: bool = False) -> list[str]:
        """Plain sentences, or none if nothing is known to hold it back."""
        await self._ledger.sync()
        contract = self._record(contract_id).contract
        now = self._context.clock()
        (books := self._ledger.engine.books).advance(now)
        reasons = list(why_held_back(books, contract, now))
        if not reasons and self._context.config.sample.enabled:
            traffic = RecentTraffic(books.catalog, contract, now)
            await traffic.read(await self._context.sampler.documents(now), self.slicer)
            reasons = traffic.reasons(for_advertiser=for_advertiser)
        return [reason[0].upper() + reason[1:] + "." * (reason[-1] != "?") for reason in reasons]

    async def warnings(self, only: str | None = None) -> list[str]:
        """What is allowed, and probably not meant: about everything, or `only` one contract."""
        config = self._context.config
        catalog = self._ledger.engine.books.catalog
        now = self._context.clock()
        ignore_case = config.ignore_case
        found = await asyncio.to_thread(
            about_contracts, contracts_in(catalog), now, ignore_case=ignore_case, only=only
        )
        return found if only else about_case(catalog) + found

    async def advertisers(self) -> list[str]:
        await self._ledger.sync()
        return list((await self._advertisers()).names)

    async def contracts_of(self, advertiser: str) -> list[str]:
        await self._ledger.sync()
        return (await self._advertisers()).contracts(advertiser)

    async def breakdown(
        self,
        first: date,
        last: date,
        by: Sequence[str],
        only: Mapping[str, str] | None = None,
        *,
        advertiser: str | None = None,
    ) -> Breakdown:
        await self.catch_up()
        sums = Breakdown(by, only or {}, advertiser, await self._advertisers(), self.slicer)
        await sums.read(self._days, first, last)
        return sums

    async def daily_pages(
        self, first: date, last: date, *, contract: str | None = None, advertiser: str | None = None
    ) -> AsyncIterator[list[dict[str, Any]]]:
        await self.catch_up()
        own = None if advertiser is None else set(await self.contracts_of(advertiser))
        if contract is None:
            async for page in daily.daily_pages(self._days, self.slicer, first, last, own):
                yield page
        elif contract in (self._ledger.contracts.records if own is None else own):
            yield await daily.daily_of_contract(self._days, contract, first, last)
        else:
            raise no_contract(contract)

    async def delivery(self, contract_id: str) -> list[dict[str, Any]]:
        """Each day of the flight, or of the year of it around today, beside what is due by then."""
        await self.catch_up()
        record = self._record(contract_id)
        sums = self._context.rollups
        now = self._context.clock()
        return await daily.delivery(self._days, self._ledger.engine.books, record, sums, now)

    async def hourly_revenue(self, hours: int) -> list[tuple[float, dict[str, float]]]:
        """The start of each of the last hours, with its revenue by source. No adjustments."""
        last = self._context.clock() // 3600 * 3600
        starts = [last - 3600 * back for back in reversed(range(hours))]
        sources = "contract", "exchange"
        found = await self._ledger.store.amounts(list(map(hour_period, starts)), sources)
        return [
            (start, {s: to_currency(m) for s, m in zip(sources, amounts, strict=True) if m})
            for start, amounts in zip(starts, found, strict=True)
        ]

    async def statement(self, advertiser: str, month: str) -> Statement:
        """What the advertiser owes for a month such as "2026-03"."""
        period = BillingMonth(month, self._context.rollups.zone)
        await self.catch_up()
        known = await self._advertisers()
        now = self._context.clock()
        if not (ever := known.contracts_ever(advertiser := known.spelling(advertiser))):
            raise NotFoundError(f"no advertiser {advertiser[:128]!r}")
        builder = StatementBuilder(period, self._context.config.currency)
        own = [
            record
            async for some in self.slicer.split(map(self._record, ever), _ROWS_AT_ONCE)
            for record in some
            if known.spelling(terms_at(record, period.end).advertiser) == advertiser
        ]
        lines = await read_lines(builder, own, self._adjustments.all, self._days, self.slicer)
        return builder.statement(advertiser, lines, now)

    async def adjust(self, new: NewAdjustment) -> tuple[Adjustment, bool]:
        """Add to a contract's revenue, or take from it. False if it was recorded already."""
        return await self._adjustments.record(new)

    async def adjustments(self, contract_id: str | None = None) -> list[Adjustment]:
        await self._ledger.sync()
        return [each for each in self._adjustments.all if contract_id in (None, each.contract)]

    async def _advance(self) -> None:
        """Reserves follow the part of each goal that is open, so do what the next page would."""
        await self.catch_up()
        self._ledger.engine.books.advance(self._context.clock())
        await self.slicer.pause()

    def _record(self, contract_id: str) -> ContractRecord:
        return find_record(self._ledger.contracts.records, contract_id)

    def _figures(self, contract_ids: Sequence[str]) -> ContractFigures:
        return ContractFigures(self._ledger, self._adjustments.by_contract, contract_ids)

    async def _rows(self, figures: ContractFigures) -> list[dict[str, Any]]:
        sums = self._context.rollups
        names = figures.contract_ids
        today = sums.day_of(self._context.clock())
        lately = Counter[str]()
        yesterday = today - timedelta(days=1)
        recent = self._days.of_contracts(names, ["impressions"], yesterday, today)
        async for _, name, (impressions,) in recent:
            lately[name] += impressions
        since = start_of_day(yesterday, sums.zone)
        rows = []
        async for some in self.slicer.split(names, _ROWS_AT_ONCE):
            rows += figures.rows_with_outlook(some, lately, since)
        return rows

    async def _advertisers(self) -> Advertisers:
        catalog = self._ledger.engine.books.catalog
        known = self._known_advertisers
        if known is None or known.catalog is not catalog:
            known = Advertisers(catalog, ignore_case=self._context.config.ignore_case)
            records = self._ledger.contracts.records
            await known.learn((records[name] for name in catalog.position), self.slicer)
            self._known_advertisers = known
        return known
