"""What there is to sell: a page view and its slots, as a request for ads describes them."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Annotated, Any, Self

from msgspec import Meta
from msgspec.structs import replace

from adserver.campaigns.creatives import BANNER, FORMATS
from adserver.campaigns.formats.base import ExchangeFormat
from adserver.campaigns.formats.native import NativeSlot
from adserver.campaigns.formats.video import VideoSlot
from adserver.core.fields import Name, Record, Size
from adserver.core.page import MAX_SLOTS, BasePageView, BaseSlot
from adserver.visitors.consent import Privacy
from adserver.visitors.visitor import Device


class HeaderBid(Record, frozen=True):
    """A bid that an auction in the browser has already made on a slot."""

    id: Name
    bidder: Name
    cpm: Annotated[float, Meta(ge=0)]
    size: Size
    currency: Name | None = None  # By default the server's.


class Slot(BaseSlot, frozen=True):
    """A space on a page for one ad.

    `sizes` asks for a banner, and each other format has a field.
    """

    header_bids: Annotated[Sequence[HeaderBid], Meta(max_length=16)] = ()
    video: VideoSlot | None = None
    native: NativeSlot | None = None

    @property
    def formats(self) -> Sequence[str]:
        """Its format keys: its sizes, and the `key` of each other format that it asks for."""
        asked = _format_fields(self)
        if not any(asked):
            return self.sizes
        return [*self.sizes, *(each.key for each in asked if each)]

    @property
    def ad_formats(self) -> list[ExchangeFormat]:
        """The formats that it asks for, with banners last."""
        asked = [each for each in _SLOT_FORMATS.values() if getattr(self, each.name)]
        return [*asked, BANNER] if self.sizes else asked

    @property
    def is_played(self) -> bool:
        """Whether a player shows its ad, which is then booked only at its beacon."""
        return any(_format_fields(self)) and any(each.is_played for each in self.ad_formats)

    def with_formats(self, keys: Sequence[str]) -> Self:
        """A copy that asks for these format keys: the inverse of `formats`.

        A bad key raises ValueError.
        """
        fields: dict[str, Any] = dict.fromkeys(_SLOT_FORMATS)
        sizes = []
        for key in keys:
            if ad_format := _SLOT_FORMATS.get(key.partition(":")[0]):
                asked = ad_format.slot_of_key(key)
                fields[ad_format.name] = fields[ad_format.name] or asked
            else:
                sizes.append(key)
        return replace(self, sizes=sizes, **fields)


# The formats that have a field on `Slot`: all that exchanges bid with, except the banner.
_SLOT_FORMATS = {
    name: each
    for name, each in FORMATS.items()
    if name in Slot.__struct_fields__ and isinstance(each, ExchangeFormat)
}
_format_fields = attrgetter(*_SLOT_FORMATS)


class PageView(BasePageView, frozen=True):
    """A request for ads: a page's slots, and what is known of its visitor."""

    slots: Annotated[Sequence[Slot], Meta(min_length=1, max_length=MAX_SLOTS)]
    user: Annotated[str, Meta(max_length=256)] | None = None
    url: Annotated[str, Meta(max_length=4096)] | None = None
    privacy: Privacy | None = None
    device: Device | None = None
