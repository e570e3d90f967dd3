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
    private: bool = False

    @property
    def shut(self) -> bool:
        """Whether no bid at all could be taken."""
        return self.private and not self.deals


class DealIndex:
    """One exchange's."""

    def __init__(self, deals: Sequence[Deal], *, ignore_case: bool = False) -> None:
        self._deals = deals
        self._index = TargetingIndex([deal.targeting for deal in deals], ignore_case=ignore_case)

    def terms(self, slot: Slot, page_labels: Labels, reserve: Micros) -> SlotDeals:
        """No deal sells under the reserve: a floor is raised to it, and a fixed price withheld."""
        index = self._index
        terms = SlotDeals({})
        matching = index.matching_all(index.hits(page_labels) | index.hits(slot.targeting))
        for deal in map(self._deals.__getitem__, positions_of(matching)):
            if _covers(deal, slot):
                terms.private |= deal.private
                if (floor := to_micros(deal.floor)) >= reserve or not deal.fixed_price:
                    terms.deals[deal.id] = deal, max(floor, reserve)
        return terms


def _covers(deal: Deal, slot: Slot) -> bool:
    if deal.slots and slot.placement not in deal.slots:
        return False
    asked = slot.ad_formats or [BANNER]  # A trace may not say.
    return not deal.formats or any(each.name in deal.formats for each in asked)
