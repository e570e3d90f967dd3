"""The reports that the API and the console ask for, from the books and the roll-ups."""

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
from adserver.accounts.revenue import SoldByClick, terms_at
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
from adserver.inputs.typos import sentence
from adserver.ledger.corrections import book_fees
from adserver.ledger.rollups import hour_period
from adserver.serving.context import Context

_ROWS_AT_ONCE = 250
_LARGE_AT_ONCE = 2
_SMALL_DAYS = 31
_SMALL_CONTRACT_DAYS = 20_000


class Reports:
    """The service that answers every question about delivery and revenue on one node.

    Cancelling a report is safe. None holds the event loop or the store for long.
    """

    def __init__(self, context: Context) -> None:
        self.slicer = TimeSlicer()
        self._context = context
        self._ledger = context.ledger
        self._adjustments = Adjustments(context.ledger, context.rollups)
        self._reader = RollupReader(
            context.ledger, context.rollups.zone, self._adjustments, self.slicer
        )
        self.states = ContractStates(context.ledger, self._adjustments)
        self._by_click = SoldByClick(context.ledger)
        self._known_advertisers: Advertisers | None = None
        self._large_reports = asyncio.Semaphore(_LARGE_AT_ONCE)

    def turn_for(self, first: date, last: date) -> AbstractAsyncContextManager[None]:
        """The context to hold while making a report on these days.

        Large reports wait for each other, which bounds their memory. Small ones pass them.
        """
        days = (last - first).days + 1
        contracts = len(self._ledger.contracts.records)
        is_small = days <= _SMALL_DAYS and days * contracts <= _SMALL_CONTRACT_DAYS
        return nullcontext() if is_small else self._large_reports

    async def catch_up(self) -> None:
        """Store this node's counts and the fees earned by now, and learn the other nodes'."""
        self._ledger.require_healthy()
        await self._context.billing.record_results()
        self._context.counters.flush()
        await self._ledger.sync()
        if self._ledger.engine.books.catalog.sponsorships:
            book_fees(self._ledger, self._context.rollups)
            await self._ledger.sync()
        await self.slicer.pause()  # Reports that waited for one commit must not all go on at once.

    def current(self) -> tuple[dict[str, Any], ContractFigures]:
        """The totals and all contracts at one moment. It needs no store."""
        figures = self._figures(list(self._ledger.engine.books.catalog.position))
        return overall(self._context, self._adjustments.by_contract, self._by_click), figures

    async def report(self, advertiser: str | None = None) -> dict[str, Any]:
        """The totals and a row for each contract. With an advertiser, only what it may see."""
        if advertiser is not None:
            contract_ids = await self.contracts_of(advertiser)
            rows = await self.contract_rows(contract_ids, for_advertiser=True)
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
        return overall(self._context, self._adjustments.by_contract, self._by_click)

    async def contract_rows(
        self, contract_ids: Sequence[str], *, for_advertiser: bool = False
    ) -> list[dict[str, Any]]:
        """The report's rows for these contracts alone."""
        await self._advance()
        known_ids = [self._record(each).contract.id for each in contract_ids]
        rows = await self._rows(self._figures(known_ids))
        if for_advertiser:
            for row in rows:
                for key in FOR_STAFF:
                    del row[key]
        return rows

    async def at_risk(self) -> set[str]:
        """The ids of the running contracts that will fall short at their present rate."""
        await self.catch_up()
        catalog = self._ledger.engine.books.catalog
        now = self._context.clock()
        running = ((catalog.starts <= now) & (now < catalog.ends)).nonzero()[0].tolist()
        contracts = (catalog.contracts[at] for at in running)
        names = [c.id for c in contracts if c.status != "archived" and (c.end or c.share_of_voice)]
        rows = await self._rows(self._figures(names))
        return {row["id"] for row in rows if row["at_risk"]}

    async def why_not_serving(self, contract_id: str, *, for_advertiser: bool = False) -> list[str]:
        """Why a contract is not serving, in sentences. Empty if nothing is known to stop it."""
        await self._ledger.sync()
        contract = self._record(contract_id).contract
        now = self._context.clock()
        books = self._ledger.engine.books
        books.advance(now)

        reasons = list(why_held_back(books, contract, now))
        if not reasons and self._context.config.sample.enabled:
            traffic = RecentTraffic(books.catalog, contract, now)
            await traffic.read(await self._context.sampler.documents(now), self.slicer)
            reasons = traffic.reasons(for_advertiser=for_advertiser)
        return list(map(sentence, reasons))

    async def warnings(self, only: str | None = None) -> list[str]:
        """Warnings of what is probably not meant: about everything, or `only` one contract."""
        config = self._context.config
        catalog = self._ledger.engine.books.catalog
        now = self._context.clock()
        ignore_case = config.ignore_case
        found = await asyncio.to_thread(
            about_contracts, contracts_in(catalog), now, ignore_case=ignore_case, only=only
        )
        return found if only else about_case(catalog) + found

    async def advertisers(self) -> list[str]:
        """The names of all who have or once had a contract."""
        await self._ledger.sync()
        return list((await self._advertisers()).names)

    async def contracts_of(self, advertiser: str) -> list[str]:
        """The ids of the contracts that an advertiser has now."""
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
        """These days' measures, grouped `by` some dimensions and filtered to `only` some labels."""
        await self.catch_up()
        breakdown = Breakdown(by, only or {}, advertiser, await self._advertisers(), self.slicer)
        await breakdown.read(self._reader, first, last)
        return breakdown

    async def daily_pages(
        self, first: date, last: date, *, contract: str | None = None, advertiser: str | None = None
    ) -> AsyncIterator[list[dict[str, Any]]]:
        """The daily report in pages of rows: for all, for one contract, or for one advertiser."""
        await self.catch_up()
        own = None if advertiser is None else set(await self.contracts_of(advertiser))
        if contract is None:
            async for page in daily.daily_pages(self._reader, self.slicer, first, last, own):
                yield page
        elif contract in (self._ledger.contracts.records if own is None else own):
            yield await daily.daily_of_contract(self._reader, contract, first, last)
        else:
            raise no_contract(contract)

    async def delivery(self, contract_id: str) -> list[dict[str, Any]]:
        """A contract's delivery on each day of its flight, beside what is due by then.

        Of a longer flight, it gives the year around today.
        """
        await self.catch_up()
        record = self._record(contract_id)
        books = self._ledger.engine.books
        now = self._context.clock()
        return await daily.delivery(self._reader, books, record, self._context.rollups, now)

    async def hourly_revenue(self, hours: int) -> list[tuple[float, dict[str, float]]]:
        """The start of each of the last hours, with its revenue by source, without adjustments."""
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
        advertiser = known.spelling(advertiser)
        contract_ids = known.contracts_ever(advertiser)
        if not contract_ids:
            raise NotFoundError(f"no advertiser {advertiser[:128]!r}")

        builder = StatementBuilder(period, self._context.config.currency)
        own = [
            record
            async for batch in self.slicer.split(map(self._record, contract_ids), _ROWS_AT_ONCE)
            for record in batch
            if known.spelling(terms_at(record, period.end).advertiser) == advertiser
        ]
        lines = await read_lines(builder, own, self._adjustments.all, self._reader, self.slicer)
        return builder.statement(advertiser, lines, now)

    async def adjust(self, new: NewAdjustment) -> tuple[Adjustment, bool]:
        """Add to or take from a contract's revenue. Returns the record, and whether it is new."""
        return await self._adjustments.record(new)

    async def adjustments(self, contract_id: str | None = None) -> list[Adjustment]:
        """The adjustments of one contract or of all, oldest first."""
        await self._ledger.sync()
        return [each for each in self._adjustments.all if contract_id in (None, each.contract)]

    async def _advance(self) -> None:
        """Catch up, and open the part of each goal that the next page would. Reserves follow it."""
        await self.catch_up()
        self._ledger.engine.books.advance(self._context.clock())
        await self.slicer.pause()

    def _record(self, contract_id: str) -> ContractRecord:
        return find_record(self._ledger.contracts.records, contract_id)

    def _figures(self, contract_ids: Sequence[str]) -> ContractFigures:
        return ContractFigures(self._ledger, self._adjustments.by_contract, contract_ids)

    async def _rows(self, figures: ContractFigures) -> list[dict[str, Any]]:
        """The contracts' rows, with an outlook from their rate since the start of yesterday."""
        rollups = self._context.rollups
        names = figures.contract_ids
        today = rollups.day_of(self._context.clock())
        yesterday = today - timedelta(days=1)

        lately = Counter[str]()
        recent = self._reader.of_contracts(names, ["impressions"], yesterday, today)
        async for _, name, (impressions,) in recent:
            lately[name] += impressions

        since = start_of_day(yesterday, rollups.zone)
        rows = []
        async for batch in self.slicer.split(names, _ROWS_AT_ONCE):
            rows += figures.rows_with_outlook(batch, lately, since)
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
