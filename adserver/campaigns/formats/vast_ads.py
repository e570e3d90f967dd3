"""A linear ad as VAST: built from a creative or taken from a bid, with our tracking added."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from typing import TYPE_CHECKING
from xml.etree.ElementTree import Element

from adserver.campaigns.formats import macros, vast
from adserver.campaigns.formats.base import Rejection
from adserver.campaigns.formats.vast import add, within
from adserver.campaigns.formats.vast_schema import conforming
from adserver.inputs.urls import tidied_url
from adserver.visitors.consent import Privacy

if TYPE_CHECKING:
    from adserver.campaigns.formats.video import Video, VideoSlot

# VAST's names for the playback events that the roll-ups count.
_EVENTS = {
    "start": "start",
    "first_quartile": "firstQuartile",
    "midpoint": "midpoint",
    "third_quartile": "thirdQuartile",
    "complete": "complete",
    "skip": "skip",
}
_SYSTEM = "adserver"
_STREAMS = "application/x-mpegurl", "application/vnd.apple.mpegurl", "application/dash+xml"


def ad_of_creative(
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
