"""Deals: prices agreed with chosen buyers, who bid through an exchange."""

from collections.abc import Sequence

from msgspec import Struct

from adserver.campaigns.creatives import BANNER
from adserver.campaigns.inventory import Slot
from adserver.config.schema import Deal
from adserver.core.fields import Labels
from adserver.core.money import Micros, to_micros
from adserver.core.targeting import TargetingIndex, positions_of


class SlotDeals(Struct, gc=False):
    """The deals on offer for one slot, by id, each with the floor that is sent for it."""

    deals: dict[str, tuple[Deal, Micros]]
    private: bool = False  # Whether only bids on a deal are taken.

    @property
    def is_closed(self) -> bool:
        """Whether no bid at all could be taken: the auction is private, and no deal is left."""
        return self.private and not self.deals


class DealIndex:
    """One exchange's deals, indexed by their targeting."""

    def __init__(self, deals: Sequence[Deal], *, ignore_case: bool = False) -> None:
        self._deals = deals
        self._index = TargetingIndex([deal.targeting for deal in deals], ignore_case=ignore_case)

    def terms(self, slot: Slot, page_labels: Labels, reserve: Micros) -> SlotDeals:
        """The deals to offer for a slot.

        No deal sells under the reserve: a floor is raised to it, and a fixed price withheld.
        """
        index = self._index
        hits = index.hits(page_labels) | index.hits(slot.targeting)
        offered = SlotDeals({})
        for at in positions_of(index.matching_all(hits)):
            deal = self._deals[at]
            if _covers(deal, slot):
                offered.private |= deal.private
                floor = to_micros(deal.floor)
                if floor >= reserve or not deal.fixed_price:
                    offered.deals[deal.id] = deal, max(floor, reserve)
        return offered


def _covers(deal: Deal, slot: Slot) -> bool:
    if deal.slots and slot.placement not in deal.slots:
        return False
    asked = slot.ad_formats or [BANNER]  # A trace may not say.
    return not deal.formats or any(each.name in deal.formats for each in asked)
