"""The video format: its creatives and slots, which fit which, and what bidders are asked for."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import msgspec
from msgspec import Meta

from adserver.campaigns.formats import vast, vast_ads
from adserver.campaigns.formats.base import (
    MAX_MACROS_IN_MARKUP,
    BidAd,
    BidFields,
    ExchangeFormat,
    Expand,
    Rejection,
    RenderContext,
)
from adserver.core.fields import MEDIA_TYPE_PATTERN, Name, Record, Url
from adserver.inputs.urls import check_url

if TYPE_CHECKING:
    from adserver.campaigns.creatives import Creative
    from adserver.campaigns.inventory import Slot

LONGEST_VIDEO = 3600
DEFAULT_SKIP_AFTER = 5
MediaType: TypeAlias = Annotated[str, Meta(max_length=64, pattern=MEDIA_TYPE_PATTERN)]
Pixels: TypeAlias = Annotated[int, Meta(ge=1, le=9999)]
Seconds: TypeAlias = Annotated[int, Meta(ge=0, le=LONGEST_VIDEO)]

_PLAYERS_MACRO = re.compile(r"\[[A-Z]+\]")  # VAST leaves these to the player.
_USUAL_TYPES = "video/mp4", "video/webm"
_SCRIPT = "application/javascript"
_PROTOCOLS = 2, 3, 5, 6, 7, 8, 11, 12, 13, 14  # VAST 2.0 to 4.2, inline and wrapped.
_VPAID_2 = 2
_HAS_SKIP_BUTTON = 16


class MediaFile(Record, frozen=True):
    """One encoding of a video, for a player to choose among."""

    url: Url
    type: MediaType
    width: Pixels
    height: Pixels
    bitrate: Annotated[int, Meta(ge=1, le=1_000_000)] | None = None  # In kbit/s.

    def __post_init__(self) -> None:
        check_url("url", self.url)


class Video(Record, frozen=True):
    """A linear video creative: its own `files`, or the `vast_url` of an agency's server."""

    duration: Annotated[float, Meta(gt=0, le=LONGEST_VIDEO)]
    files: Annotated[tuple[MediaFile, ...], Meta(max_length=16)] = ()
    vast_url: Url | None = None
    skip_after: Seconds | None = None

    def __post_init__(self) -> None:
        if bool(self.files) == (self.vast_url is not None):
            raise ValueError("files: give either files or vast_url")
        check_url("vast_url", self.vast_url)


class VideoSlot(Record, frozen=True):
    """A slot's request for a video ad: what its player can show.

    `skippable` is True if every ad must be, False if none may be, and None to let ads choose.
    """

    min_duration: Seconds = 0
    max_duration: Annotated[int, Meta(ge=1, le=LONGEST_VIDEO)] | None = None
    skippable: bool | None = None
    skip_after: Seconds | None = None
    mimes: Annotated[Sequence[MediaType], Meta(max_length=16)] = ()
    width: Pixels | None = None
    height: Pixels | None = None
    start_delay: Annotated[int, Meta(ge=-2, le=86_400)] | None = None  # As in OpenRTB.
    plcmt: Annotated[int, Meta(ge=1, le=4)] | None = None  # Likewise.
    pod: Name | None = None  # Shared by the slots of one ad break.

    def __post_init__(self) -> None:
        if self.max_duration is not None and self.max_duration < self.min_duration:
            raise ValueError(f"max_duration: is under min_duration ({self.min_duration})")
        if self.skip_after is not None and self.skippable is False:
            raise ValueError("skip_after: does not go with a slot that is not skippable")

    @property
    def key(self) -> str:
        """Its format key, such as "video:0-30:noskip:video/mp4": all that decides what fits."""
        lengths = f"{self.min_duration}-{self.max_duration or ''}"
        if lengths == "0-":
            lengths = ""
        skipping = "noskip" if self.skippable is False else ""
        mimes = ",".join(self.mimes).lower()
        return f"{VideoFormat.name}:{lengths}:{skipping}:{mimes}".rstrip(":")

    @property
    def skip_offset(self) -> int | None:
        """The seconds after which the viewer may skip any ad, if the slot sets that."""
        if self.skip_after is None and self.skippable:
            return DEFAULT_SKIP_AFTER
        return self.skip_after

    def allows_duration(self, seconds: float) -> bool:
        """Whether an ad of this length fits, to the nearest second.

        A "30-second" spot often runs for 30.03.
        """
        return self.min_duration <= int(seconds + 0.5) <= (self.max_duration or LONGEST_VIDEO)

    def plays(self, media_type: str) -> bool:
        """Whether the player takes this media type. One that lists none takes any."""
        return not self.mimes or media_type.lower() in map(str.lower, self.mimes)

    def takes(self, video: Video) -> bool:
        """Whether a creative fits: by its length, its skip button and its files."""
        return (
            self.allows_duration(video.duration)
            and (self.skippable is not False or video.skip_after is None)
            and (not video.files or any(self.plays(file.type) for file in video.files))
        )


class VideoFormat(ExchangeFormat):
    """The format of linear ads, which a video player shows."""

    name = "video"
    other_fields = ()
    ad_field = "vast"
    is_played = True
    openrtb_mtype = 2
    shares_slots = False

    def fits(self, creative: Creative, format_key: str) -> bool:
        assert creative.video
        is_video = format_key.partition(":")[0] == self.name
        return is_video and _slot_of_key(format_key).takes(creative.video)

    def shape(self, creative: Creative) -> Hashable:
        video = creative.video
        assert video
        types = frozenset(file.type for file in video.files)
        return int(video.duration + 0.5), video.skip_after is None, types

    def slot_of_key(self, format_key: str) -> VideoSlot:
        return _slot_of_key(format_key)

    def texts_with_macros(self, creative: Creative) -> Iterable[str | None]:
        assert creative.video
        urls = [creative.video.vast_url or "", *(file.url for file in creative.video.files)]
        return [_PLAYERS_MACRO.sub("", url) for url in urls]

    def render(self, creative: Creative, context: RenderContext) -> str:
        assert creative.video
        title = context.contract_id or "house"
        ad = vast_ads.ad_of_creative(creative.video, title, context.click_url, context.privacy)
        if context.click_url and ad.tag == "InLine":
            del context.playback_urls["click"]  # Its link counts the click.
        return _render(ad, context)

    def bid_request(self, slot: Slot) -> dict[str, Any]:
        assert slot.video
        return _bid_request(slot.video)

    def parsing_cost(self, markup: str) -> int:
        return vast.cost(markup) + markup.count("%3C") + markup.count("%3c")

    def read_bid(self, bid: BidFields, slot: Slot, expand: Expand) -> BidAd | Rejection:
        assert slot.video
        states_duration = type(bid.dur) in (int, float) and bid.dur > 0
        if states_duration and not slot.video.allows_duration(min(bid.dur, 1e6)):
            return "wrong_duration"

        text = bid.adm
        if not text:
            return BidAd(self.name)
        if len(text) > vast.MAX_CHARACTERS:
            return "oversized"
        if text[:3].upper() == "%3C":  # Some bidders percent-encode the whole document.
            text = unquote(text)
        if text.count("${AUCTION_") > MAX_MACROS_IN_MARKUP or vast.cost(text) > vast.MAX_TAGS:
            return "oversized"

        found = vast_ads.ad_of_bid(expand(text), slot.video)
        return found if isinstance(found, str) else BidAd(self.name, found)

    def render_bid(self, ad: BidAd, markup: str, expand: Expand, context: RenderContext) -> str:
        return _render(ad.content, context)


@lru_cache(maxsize=1024)
def _slot_of_key(key: str) -> VideoSlot:
    _, lengths, skipping, mimes = [*key.split(":"), "", "", ""][:4]
    shortest, _, longest = lengths.partition("-")
    fields = {
        "min_duration": int(shortest or 0),
        "max_duration": int(longest) if longest else None,
        "skippable": False if skipping else None,
        "mimes": mimes.split(",") if mimes else (),
    }
    return msgspec.convert(fields, VideoSlot)


def _render(ad: Element, context: RenderContext) -> str:
    assert context.slot.video
    return vast_ads.markup(
        ad, context.slot.video, context.id, context.impression_url, context.playback_urls
    )


def _bid_request(slot: VideoSlot) -> dict[str, Any]:
    """OpenRTB's `imp.video`."""
    skip = None
    if slot.skip_offset is not None:
        skip = 1
    elif slot.skippable is False:
        skip = 0

    fields = {
        "mimes": slot.mimes or _USUAL_TYPES,
        "minduration": slot.min_duration or None,
        "maxduration": slot.max_duration,
        "protocols": _PROTOCOLS,
        "linearity": 1,
        "w": slot.width,
        "h": slot.height,
        "startdelay": slot.start_delay,
        "plcmt": slot.plcmt,
        "podid": slot.pod,
        "skip": skip,
        "skipafter": slot.skip_offset,
        "battr": [_HAS_SKIP_BUTTON] if slot.skippable is False else None,
        "api": [_VPAID_2] if _SCRIPT in slot.mimes else None,
    }
    return {name: value for name, value in fields.items() if value is not None}
