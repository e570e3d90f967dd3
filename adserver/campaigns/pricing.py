"""The terms that a contract was billed on before an edit, so that old statements stay true."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

from msgspec import Struct

from adserver.core.books import Books
from adserver.core.changes import CLICKS, CREDITED
from adserver.core.contract import Contract, Instant
from adserver.core.money import Micros, to_micros


class Counts(NamedTuple):
    """What a contract has had since it was created."""

    impressions: int = 0
    clicks: int = 0
    revenue: Micros = 0


def counts_of(books: Books, contract_id: str) -> Counts:
    clicks, revenue = (books.totals.get(total + contract_id, 0) for total in (CLICKS, CREDITED))
    return Counts(books.accounts[contract_id].delivered, clicks, revenue)


class BillingTerms(Struct, frozen=True, omit_defaults=True):
    """What a statement needs of a contract."""

    advertiser: str
    goal: int = 0
    cpm: float | None = None
    cpc: float | None = None
    flat_fee: float | None = None
    flight: tuple[Instant | None, Instant | None] | None = None  # Only of a sponsorship.

    @property
    def click_price(self) -> Micros:
        return to_micros(self.cpc or 0) * 1000

    @classmethod
    def of(cls, contract: Contract) -> Self:
        return cls(
            contract.advertiser or contract.id,
            contract.impressions,
            contract.cpm,
            contract.cpc,
            contract.flat_fee,
            (contract.start, contract.end) if contract.share_of_voice else None,
        )


class PastTerms(Struct, frozen=True):
    terms: BillingTerms
    until: float
    counts: Counts  # By then.


def with_past_terms(
    past: Sequence[PastTerms], old: Contract, new: Contract, now: float, counts: Counts
) -> Sequence[PastTerms]:
    if BillingTerms.of(old) == BillingTerms.of(new):
        return past
    until = max(now, past[-1].until) if past else now  # Nodes' clocks differ.
    return [*past, PastTerms(BillingTerms.of(old), until, counts)]


def cost_of_clicks(clicks: int, past: Iterable[PastTerms], latest: BillingTerms) -> Micros:
    """Of a contract's first so many, each at the price of its moment."""
    cost = counted = 0
    for each in past:
        by_then = min(max(counted, each.counts.clicks), clicks)
        cost, counted = cost + (by_then - counted) * each.terms.click_price, by_then
    return cost + (clicks - counted) * latest.click_price
