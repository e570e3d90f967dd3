"""What a contract has earned. Reports, metrics, the console and statements all ask here.

The books value each impression, and for a contract sold by the click that value is an estimate.
Revenue is what is billed: there, each click at the price of its moment.
"""

import math
from collections.abc import Iterator, Mapping

from adserver.campaigns.pricing import BillingTerms, Counts
from adserver.campaigns.records import ContractRecord
from adserver.core.books import Books
from adserver.core.changes import CLICKS, EXCHANGE_REVENUE, FEE, FEES
from adserver.core.money import Micros
from adserver.ledger.ledger import Ledger


def terms_at(record: ContractRecord, time: float) -> BillingTerms:
    """The terms that were in force just before this time."""
    later = (past.terms for past in record.past_terms if past.until >= time)
    return next(later, None) or BillingTerms.of(record.contract)


def was_sold_by_click(record: ContractRecord) -> bool:
    """Whether it has ever had a CPC. If not, what it earned is what was booked."""
    return record.contract.cpc is not None or any(
        past.terms.cpc is not None for past in record.past_terms
    )


def earned_under(terms: BillingTerms, opening: Counts, closing: Counts) -> Micros:
    """What a contract earned while its counts rose from `opening` to `closing`, under one price."""
    if terms.cpc is None:
        return closing.booked_value - opening.booked_value
    return (closing.clicks - opening.clicks) * terms.click_price


def price_periods(
    record: ContractRecord, counts: Counts, until: float = math.inf
) -> Iterator[tuple[BillingTerms, Counts, Counts]]:
    """Each of the terms that it had up to a time, with its counts when they began and ended."""
    opening = Counts()
    for past in record.past_terms:
        if past.until < until:
            # Another node may have counted a click that the edit's node had not yet seen.
            clicks = min(max(opening.clicks, past.counts.clicks), counts.clicks)
            closing = past.counts._replace(clicks=clicks)
            yield past.terms, opening, closing
            opening = closing
    yield terms_at(record, until), opening, counts


def earned(record: ContractRecord, counts: Counts, until: float = math.inf) -> Micros:
    """What a contract had earned by the time `until`, when it had these counts."""
    if not was_sold_by_click(record):
        return counts.booked_value
    return sum(earned_under(*period) for period in price_periods(record, counts, until))


def contract_revenue(
    contract_id: str,
    booked_value: Micros,
    totals: Mapping[str, int],
    record: ContractRecord | None = None,
    adjustments: Micros = 0,
) -> Micros:
    """A contract's revenue so far. A replay has no `record` or clicks, so its estimate stands."""
    if record:
        clicks = totals.get(CLICKS + contract_id, 0)
        booked_value = earned(record, Counts(clicks=clicks, booked_value=booked_value))
    return booked_value + totals.get(FEE + contract_id, 0) + adjustments


def site_revenue(
    books: Books, by_click: Mapping[str, ContractRecord], adjustments: Mapping[str, Micros]
) -> Micros:
    """The revenue from exchanges and from all contracts so far.

    Only the contracts in `by_click` earn other than what was booked, so the rest are one sum.
    """
    totals = books.totals
    revenue = totals[EXCHANGE_REVENUE] + totals[FEES] + sum(adjustments.values())
    revenue += sum([books.accounts[name].revenue for name in books.catalog.position])
    for name, record in by_click.items():
        booked = books.accounts[name].revenue
        counts = Counts(clicks=totals.get(CLICKS + name, 0), booked_value=booked)
        revenue += earned(record, counts) - booked
    return revenue


class SoldByClick:
    """The records of the contracts for which `was_sold_by_click` holds, kept up to date."""

    def __init__(self, ledger: Ledger) -> None:
        self._contracts = ledger.contracts
        self._searched: Mapping[str, ContractRecord] | None = None
        self._found: dict[str, ContractRecord] = {}

    def records(self) -> Mapping[str, ContractRecord]:
        """The records by contract id. They are searched for again only after an edit."""
        records = self._contracts.records
        if self._searched is not records:
            self._searched = records
            self._found = {name: each for name, each in records.items() if was_sold_by_click(each)}
        return self._found
