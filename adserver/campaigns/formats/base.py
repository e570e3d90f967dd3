"""The base classes of all ad formats. To add one, see docs/how-to/change-the-code.md."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Protocol, TypeAlias

from msgspec import Struct

from adserver.visitors.consent import Privacy

if TYPE_CHECKING:  # They list the formats.
    from adserver.campaigns.creatives import Creative
    from adserver.campaigns.inventory import Slot

MAX_MACROS_IN_MARKUP = 256  # Each can grow fifty-fold.

# Why a bid's ad cannot be shown in its slot. Each is also the name of a bid's outcome.
Rejection: TypeAlias = Literal[
    "wrong_format",
    "wrong_size",
    "wrong_duration",
    "no_markup",
    "missing_asset",
    "unplayable",
    "oversized",
]


class RenderContext(Struct, gc=False):
    """The ids, tracking URLs and privacy signals for the markup of one showing of an ad."""

    id: str
    slot: Slot
    privacy: Privacy | None
    contract_id: str | None
    advertiser: str | None
    impression_url: str
    click_url: str | None
    playback_urls: dict[str, str]  # By event, for a format that `is_played`.


class AdFormat(ABC):
    """A kind of creative. By default it has a `size`, and fills slots of that size."""

    name: ClassVar[str]  # Its field of `Creative`.
    other_fields: ClassVar[tuple[str, ...]] = ("size",)  # Those of `Creative` that it also uses.
    ad_field: ClassVar[str] = "html"  # The field of `Ad` that gets what it renders.
    # Whether a player shows it. If so, it is booked at its beacon, and its playback is counted.
    is_played: ClassVar[bool] = False

    @abstractmethod
    def render(self, creative: Creative, context: RenderContext) -> object:
        """The markup of one of our own creatives."""

    def check(self, creative: Creative) -> None:  # noqa: B027
        """Raise `ValueError("<key>: <cause>")` if the creative's fields do not go together."""

    def fits(self, creative: Creative, format_key: str) -> bool:
        """Whether the creative can fill a slot that has this format key."""
        return format_key == creative.size

    def shape(self, creative: Creative) -> Hashable:
        """A value that is equal for creatives of this format that fit the same slots."""
        return creative.size

    def texts_with_macros(self, creative: Creative) -> Iterable[str | None]:
        """The texts in which `render` expands macros, so that unknown ones can be pointed out."""
        return ()


class BidFields(Protocol):
    """The fields of an OpenRTB bid that describe its ad."""

    adm: str | None
    adm_native: Any
    adomain: list[str] | None
    w: int | None
    h: int | None
    dur: Any


class BidAd(Struct, gc=False):
    """A bid's ad, once its format has read and accepted it."""

    size: str  # Or the format's name, if it has no sizes.
    content: Any = None  # The parsed markup, if the format parses it.
    landing_url: str | None = None  # Where we lead a click, if its markup does not.


# Fills in OpenRTB's macros, such as ${AUCTION_PRICE}.
Expand: TypeAlias = Callable[[str], str]


class ExchangeFormat(AdFormat):
    """A format that a slot can ask for by name, and that exchanges therefore bid with.

    Unless it is the banner, `Slot` has a field of its `name`. That field's value has a `key`, which
    begins with the name and a colon, or is only the name.
    """

    openrtb_mtype: ClassVar[int]
    shares_slots: ClassVar[bool] = True  # Whether a slot may ask for other formats too.

    @abstractmethod
    def bid_request(self, slot: Slot) -> object:
        """The object that asks for this format in an OpenRTB `imp`, where it goes under `name`."""

    @abstractmethod
    def read_bid(self, bid: BidFields, slot: Slot, expand: Expand) -> BidAd | Rejection:
        """Check a bid's ad against its slot. Without markup, check what can be checked so far."""

    @abstractmethod
    def render_bid(self, ad: BidAd, markup: str, expand: Expand, context: RenderContext) -> object:
        """The markup of a bid that has won."""

    def slot_of_key(self, format_key: str) -> object:
        """The value for its field of `Slot` that a format key stands for.

        A bad key raises ValueError.
        """
        raise ValueError(f"{format_key!r} is not a format key")

    def markup_of(self, bid: BidFields) -> str | None:
        """A bid's markup, wherever bidders put it for this format."""
        return bid.adm

    def recognises(self, markup: str | None) -> bool:
        """Whether a bid that does not name its format is of this one, where a slot has several."""
        return True

    def parsing_cost(self, markup: str) -> int:
        """How many XML tags `read_bid` would parse, of which one reply is allowed only so many."""
        return 0
