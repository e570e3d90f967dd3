"""Linear video ads, from a contract or from a bid, as VAST with our tracking in it."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any, Literal, TypeAlias
from xml.etree.ElementTree import Element

from adserver.campaigns.formats import macros, vast
from adserver.campaigns.formats.vast import add, within
from adserver.campaigns.formats.vast_schema import conforming, is_web_url
from adserver.core.fields import HTTP_URL
from adserver.core.media import Video, VideoSlot
from adserver.core.page import Privacy

MTYPE = 2

# Why a bid's VAST cannot be played here. They are also the names of outcomes.
Misfit: TypeAlias = Literal["wrong_format", "no_markup", "wrong_duration", "unplayable"]

# VAST's names for what the sums count.
_EVENTS = {
    "start": "start",
    "first_quartile": "firstQuartile",
    "midpoint": "midpoint",
    "third_quartile": "thirdQuartile",
    "complete": "complete",
    "skip": "skip",
}
_SYSTEM = "adserver"
_USUAL_TYPES = "video/mp4", "video/webm"
_SCRIPT = "application/javascript"
_STREAMS = "application/x-mpegurl", "application/vnd.apple.mpegurl", "application/dash+xml"
_PROTOCOLS = 2, 3, 5, 6, 7, 8, 11, 12, 13, 14  # VAST 2.0 to 4.2, inline and wrapped.
_VPAID_2, _HAS_SKIP_BUTTON = 2, 16


def request(slot: VideoSlot) -> dict[str, Any]:
    """OpenRTB's `imp.video`."""
    skips = slot.skip_offset is not None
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
        "skip": 1 if skips else 0 if slot.skippable is False else None,
        "skipafter": slot.skip_offset,
        "battr": [_HAS_SKIP_BUTTON] if slot.skippable is False else None,
        "api": [_VPAID_2] if _SCRIPT in slot.mimes else None,
    }
    return {name: value for name, value in fields.items() if value is not None}


def of_creative(
    video: Video, title: str, click_url: str | None, privacy: Privacy | None
) -> Element:
    """An `InLine` or a `Wrapper`, for `markup`."""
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


def of_bid(text: str, slot: VideoSlot) -> Element | Misfit:
    """The first of its ads that the slot can play, or else what is wrong with the first."""
    text = text.strip()
    if HTTP_URL.fullmatch(text):
        return _wrapper(text)
    root = vast.parse(text)
    if root is None:
        return "wrong_format"
    misfit: Misfit | None = None
    for ad in root.iterfind("Ad/*"):
        if ad.tag in ("InLine", "Wrapper"):
            if not (found := _fit(ad, slot)):
                return ad
            misfit = misfit or found
    return misfit or "no_markup"


def markup(
    ad: Element, slot: VideoSlot, ad_id: str, impression_url: str, trackers: Mapping[str, str]
) -> str:
    """`trackers` has a URL for each kind of playback, and for "click" if that needs one."""
    tracked = deepcopy(ad)  # A page may be written twice, if a cap is refused.
    linear = _linear(tracked)
    for tag, url in (("Impression", impression_url), ("Error", trackers["error"])):
        ours = Element(tag)
        ours.text = url + "&code=[ERRORCODE]" * (tag == "Error")
        tracked.insert(0, ours)  # First, for players that call only one.
    for name, event in _EVENTS.items():
        add(within(linear, "TrackingEvents"), "Tracking", trackers[name], event=event)
    if "click" in trackers:
        add(within(linear, "VideoClicks"), "ClickTracking", trackers["click"])
    if (latest := slot.skip_offset) is not None:
        own = vast.seconds_of(linear.get("skipoffset"))
        linear.set("skipoffset", vast.clock_of(latest if own is None else min(own, latest)))
    if tracked.tag == "Wrapper":
        tracked.set("allowMultipleAds", "false")  # One slot was sold.
    else:
        add(tracked, "AdServingId", ad_id)  # Unless it has its own.

    outer, valid = Element("Ad", id=ad_id), conforming(tracked)
    assert valid is not None, "_fit and the schema of contracts leave nothing missing"
    outer.append(valid)
    return vast.document(outer)


def _fit(ad: Element, slot: VideoSlot) -> Misfit | None:
    """Leave the ad one linear creative, with the files that the slot plays."""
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
        return None if is_web_url(ad.findtext("VASTAdTagURI")) else "no_markup"

    files, duration = within(_linear(ad), "MediaFiles"), within(_linear(ad), "Duration")
    listed = [file for file in files.findall("MediaFile") if is_web_url(file.text)]
    if not listed:
        return "no_markup"
    if not (playable := [file for file in listed if _plays(slot, file)]):
        return "unplayable"
    files[:] = files.findall("ClosedCaptionFiles") + playable
    if not (seconds := vast.seconds_of(duration.text)) or not slot.allows_duration(seconds):
        return "wrong_duration"
    duration.text = vast.clock_of(seconds)
    return None


def _plays(slot: VideoSlot, file: Element) -> bool:
    """VPAID runs a bidder's script in the publisher's page, so a slot must ask for it."""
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
    if (linear := ad.find("Creatives/Creative/Linear")) is None:
        within(ad, "Creatives").insert(0, creative := Element("Creative"))
        return add(creative, "Linear")
    return linear
