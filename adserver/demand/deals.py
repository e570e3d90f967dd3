"""Deals: prices agreed with chosen buyers, who bid through an exchange."""

from collections.abc import Sequence

from msgspec import Struct

from adserver.core.fields import Labels, Name, Record, Targeting
from adserver.core.media import BANNER, NATIVE, VIDEO, Format
from adserver.core.money import Cpm, Micros, to_micros
from adserver.core.page import Slot
from adserver.core.targeting import TargetingIndex, positions_of


class Deal(Record, frozen=True):
    """With `fixed_price`, the buyer pays `floor` whatever it bids. An empty list allows all."""

    id: Name
    floor: Cpm = 0.0
    fixed_price: bool = False
    private: bool = False  # Where it applies, the exchange's open auction is closed.
    seats: Sequence[Name] = ()
    targeting: Targeting = {}
    slots: Sequence[Name] = ()
    formats: Sequence[Format] = ()

    def __post_init__(self) -> None:
        if self.fixed_price and not self.floor:
            raise ValueError("floor: is required with fixed_price")

    def covers(self, slot: Slot) -> bool:
        if self.slots and slot.placement not in self.slots:
            return False
        has = {BANNER: slot.sizes or not slot.formats, VIDEO: slot.video, NATIVE: slot.native}
        return not self.formats or any(has[name] for name in self.formats)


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
        index, terms = self._index, SlotDeals({})
        matching = index.matching_all(index.hits(page_labels) | index.hits(slot.targeting))
        for deal in map(self._deals.__getitem__, positions_of(matching)):
            if deal.covers(slot):
                terms.private |= deal.private
                if (floor := to_micros(deal.floor)) >= reserve or not deal.fixed_price:
                    terms.deals[deal.id] = deal, max(floor, reserve)
        return terms
