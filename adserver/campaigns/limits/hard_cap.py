"""The hard cap: a contract never gets more impressions than its goal."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from adserver.campaigns.inventory import Slot
from adserver.campaigns.limits.base import Holding, Limit, LimitedPage
from adserver.core.changes import DELIVERED
from adserver.core.claims import Claim
from adserver.core.money import Micros
from adserver.core.targeting import mask_of

if TYPE_CHECKING:  # It lists the limits.
    from adserver.campaigns.contract import Contract


class HardCapLimit(Limit):
    """The cap at a contract's goal.

    An ad that waits for its beacon holds one impression under the cap. Ads that are booked at once
    hold none, but respect those that are held.
    """

    name = "hard_cap"
    is_in_core = True

    def __init__(self, contracts: Mapping[int, Contract], holding: Holding | None) -> None:
        super().__init__(contracts, holding)
        # The books know the rest. Only the store knows how many impressions are held.
        self.watched = mask_of(at for at, each in contracts.items() if self._can_hold(each))

    def claim(self, contract: Contract, slot: Slot, price: Micros, page: LimitedPage) -> Claim:
        return self._hold(contract, slot, page.now) or self.claim_at_beacon(contract)

    def held_meter(self, contract: Contract, slot: Slot, now: float) -> str | None:
        claim = self._hold(contract, slot, now)
        return claim.key if claim and claim.amount else None

    def claim_at_beacon(self, contract: Contract) -> Claim:
        delivered = DELIVERED + contract.id
        return Claim(delivered, 0, contract.impressions, amount=0, total=delivered)

    @classmethod
    def describe(cls, contract: Contract) -> None:
        return None  # It is said beside the goal.

    def _can_hold(self, contract: Contract) -> bool:
        """Whether any of the contract's ads may wait for a beacon."""
        if self.holding and self.holding.only_played:
            return any(creative.ad_format.is_played for creative in contract.creatives)
        return self.holding is not None

    def _hold(self, contract: Contract, slot: Slot, now: float) -> Claim | None:
        """The claim on the contract's held impressions, if it can have any."""
        if not (self.holding and self._can_hold(contract)):
            return None
        # A period's meter outlasts its last beacon. Every live one counts, whatever a clock says.
        period = int(now // self.holding.seconds)
        family = f"held/{contract.id}/"
        return Claim(
            key=f"{family}{period}",
            expires=(period + 2) * self.holding.seconds,
            limit=contract.impressions,
            amount=int(slot.is_played or not self.holding.only_played),
            family=family,
            total=DELIVERED + contract.id,
        )
