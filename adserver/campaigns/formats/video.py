"""The video format: linear ads, from a contract or a bid, as VAST with our tracking in it."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from copy import deepcopy
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias
from urllib.parse import unquote
from xml.etree.ElementTree import Element

import msgspec
from msgspec import Meta

from adserver.campaigns.formats import macros, vast
from adserver.campaigns.formats.base import (
    MAX_MACROS_IN_MARKUP,
    BidAd,
    BidFields,
    ExchangeFormat,
    Expand,
    Rejection,
    RenderContext,
)
from adserver.campaigns.formats.vast import add, within
from adserver.campaigns.formats.vast_schema import conforming
from adserver.core.fields import MEDIA_TYPE_PATTERN, Name, Record, Url
from adserver.inputs.urls import check_url, tidied_url
from adserver.visitors.consent import Privacy

if TYPE_CHECKING:
    from adserver.campaigns.creatives import Creative
    from adserver.campaigns.inventory import Slot

LONGEST_VIDEO = 3600
DEFAULT_SKIP_AFTER = 5
MediaType: TypeAlias = Annotated[str, Meta(max_length=64, pattern=MEDIA_TYPE_PATTERN)]
Pixels: TypeAlias = Annotated[int, Meta(ge=1, le=9999)]
Seconds: TypeAlias = Annotated[int, Meta(ge=0, le=LONGEST_VIDEO)]

# VAST's names for the playback events that the roll-ups count.
_EVENTS = {
    "start": "start",
    "first_quartile": "firstQuartile",
    "midpoint": "midpoint",
    "third_quartile": "thirdQuartile",
    "complete": "complete",
    "skip": "skip",
}
_PLAYERS_MACRO = re.compile(r"\[[A-Z]+\]")  # VAST leaves these to the player.
_SYSTEM = "adserver"
_USUAL_TYPES = "video/mp4", "video/webm"
_SCRIPT = "application/javascript"
_STREAMS = "application/x-mpegurl", "application/vnd.apple.mpegurl", "application/dash+xml"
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
        ad = _of_creative(creative.video, title, context.click_url, context.privacy)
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

        found = ad_of_bid(expand(text), slot.video)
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
    return markup(ad, context.slot.video, context.id, context.impression_url, context.playback_urls)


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


def _of_creative(
    video: Video, title: str, click_url: str | None, privacy: Privacy | None
) -> Element:
    """One of our own creatives as an `InLine` or a `Wrapper`, still without tracking."""
    if video.vast_url:
        ad = _wrapper(macros.expand(video.vast_url, privacy))
        linear = _linear(ad)
    else:
        ad = Element("InLine")
        add(ad, "AdSystem", _SYSTEM)
        add(ad, "AdTitle", title)
        linear = _linear(ad)
        add(linear, "Duration", vast.clock_of(video.duration))
        for file in video.files:
            add(
                within(linear, "MediaFiles"),
                "MediaFile",
                macros.expand(file.url, privacy),
                delivery="streaming" if file.type.lower() in _STREAMS else "progressive",
                type=file.type,
                width=file.width,
                height=file.height,
                bitrate=file.bitrate,
            )
        if click_url:
            add(within(linear, "VideoClicks"), "ClickThrough", click_url)
    if video.skip_after is not None:
        linear.set("skipoffset", vast.clock_of(video.skip_after))
    return ad


def ad_of_bid(text: str, slot: VideoSlot) -> Element | Rejection:
    """The first ad in a bid's VAST that the slot can play, or what is wrong with the first."""
    text = text.strip()
    if url := tidied_url(text):
        return _wrapper(url)
    root = vast.parse(text)
    if root is None:
        return "wrong_format"

    rejection: Rejection | None = None
    for ad in root.iterfind("Ad/*"):
        if ad.tag in ("InLine", "Wrapper"):
            found = _fit(ad, slot)
            if not found:
                return ad
            rejection = rejection or found
    return rejection or "no_markup"


def markup(
    ad: Element, slot: VideoSlot, ad_id: str, impression_url: str, trackers: Mapping[str, str]
) -> str:
    """The VAST document of an `InLine` or a `Wrapper`, with our tracking added.

    `trackers` has a URL for each kind of playback, and for "click" if that needs one.
    """
    tracked = deepcopy(ad)  # A page may be written twice, if a cap is refused.
    linear = _linear(tracked)
    error_url = trackers["error"] + "&code=[ERRORCODE]"
    for tag, url in (("Impression", impression_url), ("Error", error_url)):
        ours = Element(tag)
        ours.text = url
        tracked.insert(0, ours)  # First, for players that call only one.
    for name, event in _EVENTS.items():
        add(within(linear, "TrackingEvents"), "Tracking", trackers[name], event=event)
    if "click" in trackers:
        add(within(linear, "VideoClicks"), "ClickTracking", trackers["click"])

    latest = slot.skip_offset
    if latest is not None:
        own = vast.seconds_of(linear.get("skipoffset"))
        linear.set("skipoffset", vast.clock_of(latest if own is None else min(own, latest)))

    if tracked.tag == "Wrapper":
        tracked.set("allowMultipleAds", "false")  # One slot was sold.
    else:
        add(tracked, "AdServingId", ad_id)  # Unless it has its own.

    outer = Element("Ad", id=ad_id)
    valid = conforming(tracked)
    assert valid is not None, "_fit and the schema of contracts leave nothing missing"
    outer.append(valid)
    return vast.document(outer)


def _fit(ad: Element, slot: VideoSlot) -> Rejection | None:
    """Trim an ad to one linear creative and the files that the slot plays, or reject it."""
    creatives = within(ad, "Creatives")
    for surplus in ad.findall("Creatives")[1:]:
        ad.remove(surplus)
    linear = [each for each in creatives.findall("Creative") if each.find("Linear") is not None]
    companions = creatives.findall("Creative[CompanionAds]")
    creatives[:] = linear[:1] + [each for each in companions if each.find("Linear") is None]
    if linear:
        for surplus in linear[0].findall("Linear")[1:]:
            linear[0].remove(surplus)

    if slot.skippable is False and _linear(ad).get("skipoffset"):
        return "unplayable"
    if ad.tag == "Wrapper":
        return None if tidied_url(ad.findtext("VASTAdTagURI")) else "no_markup"

    files = within(_linear(ad), "MediaFiles")
    duration = within(_linear(ad), "Duration")
    listed = [file for file in files.findall("MediaFile") if tidied_url(file.text)]
    if not listed:
        return "no_markup"
    playable = [file for file in listed if _plays(slot, file)]
    if not playable:
        return "unplayable"
    files[:] = files.findall("ClosedCaptionFiles") + playable

    seconds = vast.seconds_of(duration.text)
    if not seconds or not slot.allows_duration(seconds):
        return "wrong_duration"
    duration.text = vast.clock_of(seconds)
    return None


def _plays(slot: VideoSlot, file: Element) -> bool:
    """Whether the slot can play a bid's `MediaFile`.

    VPAID runs a bidder's script in the publisher's page, so a slot must ask for it.
    """
    media_type = file.get("type", "").partition(";")[0].strip().lower()
    is_video = media_type.startswith("video/") or media_type in _STREAMS
    if is_video and file.get("apiFramework", "").strip().upper() == "VPAID":
        return False  # Players go by the framework, whatever the type says.
    return slot.plays(media_type) if slot.mimes else is_video


def _wrapper(url: str) -> Element:
    ad = Element("Wrapper")
    add(ad, "AdSystem", _SYSTEM)
    add(ad, "VASTAdTagURI", url)
    return ad


def _linear(ad: Element) -> Element:
    """An ad's `Linear` element, which is made if there is none."""
    linear = ad.find("Creatives/Creative/Linear")
    if linear is None:
        creative = Element("Creative")
        within(ad, "Creatives").insert(0, creative)
        return add(creative, "Linear")
    return linear
