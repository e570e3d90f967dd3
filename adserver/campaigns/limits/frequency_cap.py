"""The frequency cap: one person sees a contract only so often."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated

from msgspec import Meta

from adserver.campaigns.inventory import Slot
from adserver.campaigns.limits.base import Holding, Limit, LimitedPage, MeterReader
from adserver.core.claims import Claim
from adserver.core.fields import Record
from adserver.core.money import Micros
from adserver.core.targeting import Mask, mask_of

if TYPE_CHECKING:  # It lists the limits.
    from adserver.campaigns.contract import Contract

UNITS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1}


class FrequencyCap(Record, frozen=True):
    """A limit of `impressions` for one user in the `seconds` after the first of them."""

    impressions: Annotated[int, Meta(ge=1, le=1_000_000)]
    seconds: Annotated[int, Meta(ge=1, le=366 * 86_400)] = 86_400


class FrequencyCapLimit(Limit):
    """The frequency caps. Each viewer has a meter for each contract, which is called a window."""

    name = "frequency_cap"
    needs_viewer = True

    def __init__(self, contracts: Mapping[int, Contract], holding: Holding | None) -> None:
        super().__init__(contracts, holding)
        self._positions = {contract.id: at for at, contract in contracts.items()}
        self._caps = {
            contract.id: cap.impressions
            for contract in contracts.values()
            if (cap := contract.frequency_cap)
        }
        # Windows that are far from any cap need not be read.
        self._read_from = (min(self._caps.values(), default=0) + 1) // 2

    def claim(
        self, contract: Contract, slot: Slot, price: Micros, page: LimitedPage
    ) -> Claim | None:
        cap = contract.frequency_cap
        if not (cap and page.viewer) or contract.id in page.view.on_page:
            return None
        expires = math.ceil(page.now + cap.seconds)
        window = page.viewer + contract.id
        return Claim(window, expires, cap.impressions, family=page.viewer, own_limit=True)

    async def reached(
        self, eligible: Mask, page: LimitedPage, reader: MeterReader, totals: Mapping[str, int]
    ) -> Mask:
        """Those at their cap for this viewer. One read of the windows serves for all contracts."""
        assert page.viewer
        page.counts = await reader.members(page.viewer, page.now, self._read_from)
        page.counts_from = self._read_from
        full = (
            name for name, seen in page.counts.items() if seen >= self._caps.get(name, math.inf)
        )
        return mask_of(self._positions[name] for name in full if name not in page.view.on_page)

    @classmethod
    def describe(cls, contract: Contract) -> tuple[str, str]:
        cap = contract.frequency_cap
        assert cap
        count, unit = whole_units(cap.seconds)
        units = unit if count == 1 else f"{unit}s"
        return "For one person", f"{cap.impressions:,} in {count:,} {units}"


def whole_units(seconds: int) -> tuple[int, str]:
    """A period in the largest of UNITS that divides it, such as (2, "hour")."""
    return next((seconds // size, unit) for unit, size in UNITS.items() if not seconds % size)
