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
    """A contract's impressions, clicks and booked value since it was created."""

    impressions: int = 0
    clicks: int = 0
    booked_value: Micros = 0  # The value of its impressions, and in the roll-ups its fee too.

    def plus(self, more: Sequence[int]) -> "Counts":
        """These counts with others, in the same order, added."""
        return Counts(*map(sum, zip(self, more, strict=True)))


def counts_of(books: Books, contract_id: str) -> Counts:
    """A contract's counts so far, from the books."""
    clicks = books.totals.get(CLICKS + contract_id, 0)
    booked = books.totals.get(CREDITED + contract_id, 0)
    return Counts(books.accounts[contract_id].delivered, clicks, booked)


class BillingTerms(Struct, frozen=True, omit_defaults=True):
    """The terms of a contract that a statement needs: who pays, for what, and at what price."""

    advertiser: str
    goal: int = 0
    cpm: float | None = None
    cpc: float | None = None
    flat_fee: float | None = None
    flight: tuple[Instant | None, Instant | None] | None = None  # Only of a sponsorship.

    @property
    def click_price(self) -> Micros:
        """The price of one click, or 0 if it is not sold by the click."""
        return to_micros(self.cpc or 0) * 1000

    @classmethod
    def of(cls, contract: Contract) -> Self:
        """The billing terms that a contract has now."""
        return cls(
            contract.advertiser_name,
            contract.impressions,
            contract.cpm,
            contract.cpc,
            contract.flat_fee,
            (contract.start, contract.end) if contract.share_of_voice else None,
        )


class PastTerms(Struct, frozen=True):
    """Billing terms that an edit replaced, with the time of the edit and the counts by then."""

    terms: BillingTerms
    until: float
    counts: Counts


def with_past_terms(
    past: Sequence[PastTerms], old: Contract, new: Contract, now: float, counts: Counts
) -> Sequence[PastTerms]:
    """The history of billing terms after an edit, with the old ones added if they changed."""
    if BillingTerms.of(old) == BillingTerms.of(new):
        return past
    until = max(now, past[-1].until) if past else now  # Nodes' clocks differ.
    return [*past, PastTerms(BillingTerms.of(old), until, counts)]


def fee_earned(
    contract: BaseContract, now: float, created: float, pauses: Sequence[Sequence[float]] = ()
) -> Micros:
    """The part of a sponsorship's flat fee that is earned by now.

    The fee is spread evenly over the flight, and pauses earn nothing. A pause is its start and its
    end, or only a start so far. If the flight has no end, all of the fee is earned once it has
    begun.
    """
    start, end = contract.flight
    start = created if start == -math.inf else start
    if end <= created:  # It was entered after its flight, as with a mistyped year.
        return 0
    fee = (contract.flat_fee or 0) * 1000 * MICROS_PER_CPM

    def seconds_in_flight(since: float, until: float = math.inf) -> float:
        return max(0, min(until, now, end) - max(since, start))

    running = seconds_in_flight(start) - sum(seconds_in_flight(*pause) for pause in pauses)
    if not start < end < math.inf:
        return round(fee) if running > 0 and start < end else 0
    return round(fee * running / (end - start))
