"""Statements: what an advertiser owes for a month, and how its lines are worked out.

They come from the roll-ups and the terms of the time, neither of which a later edit changes. An
amount is the difference of two rounded running totals, so months add up to the cent.
"""

import calendar
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from decimal import ROUND_HALF_UP, Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from adserver.accounts.adjustments import Adjustment
from adserver.accounts.revenue import earned_under, price_periods, terms_at
from adserver.accounts.rollup_reader import COUNTED_MEASURES, RollupReader
from adserver.accounts.time_slicing import TimeSlicer
from adserver.campaigns.pricing import BillingTerms, Counts
from adserver.campaigns.records import ContractRecord
from adserver.core.calendar import end_of_day, start_of_day
from adserver.core.money import MICROS_PER_CPM, Micros, to_micros
from adserver.errors import InvalidInputError

# The currencies of ISO 4217 whose smallest unit is not a hundredth.
_DECIMALS = {
    **dict.fromkeys(("BIF", "CLP", "DJF", "GNF", "ISK", "JPY", "KMF", "KRW", "PYG"), 0),
    **dict.fromkeys(("RWF", "UGX", "VND", "VUV", "XAF", "XOF", "XPF"), 0),
    **dict.fromkeys(("BHD", "IQD", "JOD", "KWD", "LYD", "OMR", "TND"), 3),
}

_CONTRACTS_AT_ONCE = 250


class Line(Struct, frozen=True):
    """One line of a statement: a contract's delivery at one price, its fee, or an adjustment.

    `quantity` is what is billed: impressions, clicks or days. `impressions` and `clicks` are as
    delivered.
    """

    contract: str
    kind: Literal["cpm", "cpc", "flat_fee", "adjustment"]
    description: str
    quantity: int | None
    rate: float | None
    amount: float
    impressions: int = 0
    clicks: int = 0


class Statement(Struct, frozen=True):
    """What one advertiser owes for one month, line by line."""

    advertiser: str
    month: str
    currency: str
    decimals: int
    first_day: date
    last_day: date
    closed: bool  # Whether the month is over.
    lines: list[Line]
    impressions: int
    clicks: int
    total: float


class BillingMonth:
    """A calendar month, named such as "2026-03", with its bounds in the server's time zone."""

    def __init__(self, name: str, zone: ZoneInfo) -> None:
        if not re.fullmatch(r"2[0-9]{3}-(0[1-9]|1[0-2])", name):
            raise InvalidInputError("month", "must be a month such as 2026-03")
        self.name = name
        self.first = date.fromisoformat(f"{name}-01")
        _, day_count = calendar.monthrange(self.first.year, self.first.month)
        self.last = self.first.replace(day=day_count)
        self._zone = zone
        self.start = start_of_day(self.first, zone)
        self.end = end_of_day(self.last, zone)

    def in_flight(self, day: date, terms: BillingTerms) -> bool:
        """Whether any part of this day lies within a sponsorship's flight."""
        start, end = terms.flight or (None, None)
        has_begun = start is None or start.timestamp() < end_of_day(day, self._zone)
        return has_begun and (end is None or start_of_day(day, self._zone) < end.timestamp())


class Usage(Struct):
    """A contract's running totals at both ends of a month."""

    opening: Counts = Counts()
    closing: Counts = Counts()
    earning_days: list[date] = []  # Of the month.

    def add(self, month: BillingMonth, day: date, counts: Sequence[int]) -> None:
        """Add one day's counts. Days must come in order."""
        self.closing = self.closing.plus(counts)
        if day < month.first:
            self.opening = self.closing
        elif Counts(*counts).booked_value:
            self.earning_days.append(day)


class _PricePeriod(Struct):
    """A part of the month at one price."""

    terms: BillingTerms
    opening: Counts
    closing: Counts
    paid_before: int  # Impressions within the goal.


class StatementBuilder:
    """The maker of one month's statements and their lines, rounded for one currency."""

    def __init__(self, month: BillingMonth, currency: str) -> None:
        self.month = month
        self._currency = currency
        self._decimals = _DECIMALS.get(currency, 2)

    def statement(self, advertiser: str, lines: list[Line], now: float) -> Statement:
        """The statement that has these lines, with their totals."""
        month = self.month
        return Statement(
            advertiser=advertiser,
            month=month.name,
            currency=self._currency,
            decimals=self._decimals,
            first_day=month.first,
            last_day=month.last,
            closed=now >= month.end,
            lines=lines,
            impressions=sum(line.impressions for line in lines),
            clicks=sum(line.clicks for line in lines),
            total=float(sum(Decimal(repr(line.amount)) for line in lines)),
        )

    def lines(self, record: ContractRecord, usage: Usage) -> Iterator[Line]:
        """A contract's lines: its fee, or one for each price. Empty ones are left out."""
        name = record.contract.id
        terms = terms_at(record, self.month.end)
        if terms.flight:
            lines = [self._fee_line(name, terms, usage)]
        else:
            lines = [
                self._delivery_line(record, each) for each in self._price_periods(record, usage)
            ]
        return (line for line in lines if line.amount or line.impressions or line.clicks)

    def adjustment(self, adjustment: Adjustment) -> Line:
        """The line for an adjustment."""
        amount = self._charge(0, adjustment.micros)
        return Line(adjustment.contract, "adjustment", adjustment.reason, None, None, amount)

    def _price_periods(self, record: ContractRecord, usage: Usage) -> list[_PricePeriod]:
        """The month, split wherever an edit changed the contract's price."""
        month = self.month
        periods = list[_PricePeriod]()
        ends = [
            (past.terms, past.counts)
            for past in record.past_terms
            if month.start <= past.until < month.end
        ]
        ends.append((terms_at(record, month.end), usage.closing))
        opening = usage.opening
        goal = ends[0][0].goal
        for terms, counts in ends:
            # A sale in flight at midnight may be in an edit's counts and in another month's days.
            impressions = max(opening.impressions, counts.impressions)
            clicks = max(opening.clicks, counts.clicks)
            closing = counts._replace(
                impressions=min(impressions, usage.closing.impressions),
                clicks=min(clicks, usage.closing.clicks),
            )

            if periods and (periods[-1].terms.cpm, periods[-1].terms.cpc) == (terms.cpm, terms.cpc):
                periods[-1].terms = terms
                periods[-1].closing = closing
            else:
                periods.append(
                    _PricePeriod(terms, opening, closing, min(opening.impressions, goal))
                )
            opening = closing
            goal = terms.goal
        return periods

    def _delivery_line(self, record: ContractRecord, period: _PricePeriod) -> Line:
        name = record.contract.id
        terms = period.terms
        opening = period.opening
        closing = period.closing
        shown = closing.impressions - opening.impressions
        clicks = closing.clicks - opening.clicks
        revenue = earned_under(terms, opening, closing)

        if terms.cpc is not None:
            earlier = price_periods(record, opening, self.month.end)
            before = sum(earned_under(*each) for each in earlier if each[0].cpc is not None)
            amount = self._charge(before, before + revenue)
            return Line(name, "cpc", "Clicks", clicks, terms.cpc, amount, shown, clicks)

        paid = min(closing.impressions, terms.goal) - period.paid_before
        about = "Impressions"
        if paid != shown:
            about += f", up to the goal of {terms.goal:,}"

        rate = terms.cpm
        if revenue != paid * to_micros(rate or 0):
            about = f"{about}, each at its own price"
            rate = None
            if 0 <= paid < shown:
                about += "; those past it replace cheaper ones, and add the difference"

        amount = self._charge(opening.booked_value, opening.booked_value + revenue)
        return Line(name, "cpm", about, paid, rate, amount, shown, clicks)

    def _fee_line(self, name: str, terms: BillingTerms, usage: Usage) -> Line:
        opening = usage.opening
        closing = usage.closing
        return Line(
            name,
            "flat_fee",
            f"Sponsorship, this month's part of {terms.flat_fee or 0:,.{self._decimals}f}",
            sum(self.month.in_flight(day, terms) for day in usage.earning_days),
            None,
            self._charge(
                opening.booked_value, opening.booked_value + earned_under(terms, opening, closing)
            ),
            closing.impressions - opening.impressions,
            closing.clicks - opening.clicks,
        )

    def _charge(self, before: Micros, after: Micros) -> float:
        """The amount to bill for a rise in a running total, with both of its ends rounded."""
        unit = Decimal(10) ** -self._decimals

        def rounded(micros: Micros) -> Decimal:
            return (Decimal(micros) / (1000 * MICROS_PER_CPM)).quantize(unit, ROUND_HALF_UP)

        return float(rounded(after) - rounded(before)) or 0.0  # Never -0.0.


async def read_lines(
    builder: StatementBuilder,
    records: Sequence[ContractRecord],
    adjustments: Iterable[Adjustment],
    rollups: RollupReader,
    slicer: TimeSlicer,
) -> list[Line]:
    """The month's lines for these contracts, from the roll-ups and the adjustments."""
    month = builder.month
    corrections = defaultdict(list)
    for each in adjustments:
        if month.first <= each.day <= month.last:
            corrections[each.contract].append(each)

    lines = list[Line]()
    async for batch in slicer.split(records, _CONTRACTS_AT_ONCE):
        usage = await _usage(rollups, batch, month)
        for record in batch:
            lines += builder.lines(record, usage[record.contract.id])
            lines += map(builder.adjustment, corrections[record.contract.id])
    return lines


async def _usage(
    rollups: RollupReader, records: Sequence[ContractRecord], month: BillingMonth
) -> dict[str, Usage]:
    """Each contract's usage in the month.

    The days before the month are read only for contracts that have sales or an edit in it.
    """
    contract_ids = [record.contract.id for record in records]
    usage = {name: Usage() for name in contract_ids}
    within = rollups.of_contracts(contract_ids, COUNTED_MEASURES, month.first, month.last)
    active = {name async for _, name, _ in within}
    for record in records:
        if any(month.start <= past.until < month.end for past in record.past_terms):
            active.add(record.contract.id)

    history = rollups.of_contracts(sorted(active), COUNTED_MEASURES, date.min, month.last)
    async for day, name, counts in history:
        usage[name].add(month, day, counts)
    return usage
