"""A contract's prices over time: the terms before each edit, and a sponsorship's fee so far."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

from msgspec import Struct

from adserver.campaigns.contract import Contract
from adserver.core.books import Books
from adserver.core.changes import CLICKS, CREDITED
from adserver.core.contract import BaseContract, Instant
from adserver.core.money import MICROS_PER_CPM, Micros, to_micros


class Counts(NamedTuple):
    """What a contract has had since it was created."""

    impressions: int = 0
    clicks: int = 0
    booked: Micros = 0  # The value of its impressions, and in a day's sums its fee too.

    def plus(self, more: Sequence[int]) -> "Counts":
        """These counts with others, in the same order, added."""
        return Counts(*map(sum, zip(self, more, strict=True)))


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
            contract.advertiser_name,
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


def fee_earned(
    contract: BaseContract, now: float, created: float, pauses: Sequence[Sequence[float]] = ()
) -> Micros:
    """The fee, spread over the flight. A pause is its start and its end, or only a start so far.

    With no end to spread it up to, all of it is earned once the flight has begun.
    """
    start, end = contract.flight
    start = created if start == -math.inf else start
    if end <= created:  # It was entered after its flight, as with a mistyped year.
        return 0
    fee = (contract.flat_fee or 0) * 1000 * MICROS_PER_CPM

    def within(since: float, until: float = math.inf) -> float:
        return max(0, min(until, now, end) - max(since, start))

    running = within(start) - sum(within(*pause) for pause in pauses)
    if not start < end < math.inf:
        return round(fee) if running > 0 and start < end else 0
    return round(fee * running / (end - start))
