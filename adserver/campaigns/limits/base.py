"""The base class of all limits. To add a kind, see docs/how-to/change-the-code.md."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, Protocol

from msgspec import Struct

from adserver.campaigns.inventory import PageView, Slot
from adserver.core.claims import Claim
from adserver.core.money import Micros
from adserver.core.targeting import Mask, mask_of, positions_of

if TYPE_CHECKING:  # It lists the limits.
    from adserver.campaigns.contract import Contract


class MeterReader(Protocol):
    """A source of meter readings: the store, or replay's memory."""

    async def meters(self, names: Sequence[str], now: float) -> list[int]: ...

    async def members(self, family: str, now: float, at_least: int = 1) -> dict[str, int]: ...


class Holding(Struct, frozen=True):
    """The rule for ads that are booked only at their beacon: which ones, and how long they wait."""

    seconds: int
    only_played: bool  # Otherwise all do, as when counting on render.


class LimitedPage(Struct, gc=False):
    """A page view as limits see it: with its time, its viewer, and that viewer's meters."""

    view: PageView
    now: float
    viewer: str | None  # The family of this visitor's meters, if a user key may be used.
    # The viewer's meters as last read, by contract. One that is missing is under `counts_from`.
    counts: Mapping[str, int] = {}
    counts_from: int = 1


class Limit(ABC):
    """One kind of limit, over the contracts of one catalog that have it.

    A limit is kept by the claim that each sale makes, which the store refuses once the limit is
    reached. Reading the meters before the auction only keeps the floors true.
    """

    name: ClassVar[str]  # Its field of `Contract`, and the reason that `/v1/explain` gives.
    needs_viewer: ClassVar[bool] = False  # Whether a page with no user key is closed to it.
    # Whether the allocation keeps it too, so that replay and forecasts need not.
    is_in_core: ClassVar[bool] = False

    def __init__(self, contracts: Mapping[int, Contract], holding: Holding | None) -> None:
        self.contracts = contracts  # By position in the catalog.
        self.holding = holding
        self.watched = mask_of(contracts)  # Those whose meters are read before an auction.

    @abstractmethod
    def claim(
        self, contract: Contract, slot: Slot, price: Micros, page: LimitedPage
    ) -> Claim | None:
        """The claim that selling this slot to the contract has to make, if any."""

    async def reached(
        self, eligible: Mask, page: LimitedPage, reader: MeterReader, totals: Mapping[str, int]
    ) -> Mask:
        """Those of the `eligible` contracts whose claim would be refused now."""
        headroom: dict[int, int] = {}
        meters_to_read = []
        for at in positions_of(eligible):
            claim = self.claim(self.contracts[at], page.view.slots[0], 0, page)
            if claim and claim.limit is not None:
                # The total is read first: a beacon moves an impression from a meter into it.
                headroom[at] = claim.limit - totals.get(claim.total or "", 0)
                meters_to_read.append(claim.limiting_meter)
        used = await reader.meters(meters_to_read, page.now)
        return mask_of(
            at for at, count in zip(headroom, used, strict=True) if count >= headroom[at]
        )

    def held_meter(self, contract: Contract, slot: Slot, now: float) -> str | None:
        """The meter in which an ad that is served now is counted until its beacon, if any."""
        return None

    def claim_at_beacon(self, contract: Contract) -> Claim | None:
        """What a sale that is booked at its beacon has to claim then, if anything."""
        return None

    @classmethod
    def describe(cls, contract: Contract) -> tuple[str, str] | None:
        """A heading and a text for the contract's page in the console."""
        return cls.name.replace("_", " ").capitalize(), str(getattr(contract, cls.name))
