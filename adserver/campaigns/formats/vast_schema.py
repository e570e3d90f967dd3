"""The linear part of VAST 4.2's schema, as a table, and a pass that makes any ad follow it.

Bidders write versions 2 to 4, in any order and with parts missing. What the table does not name
is left out: prices, overlays, and URLs that are not http or https.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

from adserver.inputs.urls import tidied_url

_ANY = "(?s).*"
_NUMBER = r"[0-9]{1,9}"
_FLAG = "true|false|[01]"
_TIME = r"([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](\.[0-9]{3})?"
_OFFSET = rf"{_TIME}|1?[0-9]?[0-9](\.[0-9]+)?%"
_EVENTS = (
    "mute|unmute|pause|resume|rewind|skip|playerExpand|playerCollapse|loaded|start|firstQuartile"
    "|midpoint|thirdQuartile|complete|progress|closeLinear|creativeView|acceptInvitation|adExpand"
    "|adCollapse|minimize|close|overlayViewDuration|otherAdInteraction|interactiveStart"
)
_OLD_SPELLINGS = {
    "fullscreen": "playerExpand",
    "exitFullscreen": "playerCollapse",
    "expand": "adExpand",
    "collapse": "adCollapse",
    "acceptInvitationLinear": "acceptInvitation",
}


class _Rule(NamedTuple):
    """What the schema allows in one element.

    `holds` is "url", "text", "any", or the children in order, marked ?, * or + as in a DTD.
    `attributes` has a pattern for each. `needs` gives, for each required attribute, what stands in
    for it. With None, nothing can.
    """

    holds: str
    attributes: Mapping[str, str] = {}
    needs: Mapping[str, str | None] = {}


def _each(names: str, pattern: str = _ANY) -> dict[str, str]:
    return dict.fromkeys(names.split(), pattern)


_COMMON = "AdSystem Error* Extensions? Impression+ ViewableImpression?"
_RESOURCES = "HTMLResource* IFrameResource* StaticResource*"
_CREATIVE = _each("id adId apiFramework") | _each("sequence", _NUMBER)
_SIZE = _each("width height", _NUMBER)

# A name before a "/" is the element that the rule applies under, however far down.
_RULES = {
    "InLine": _Rule(
        f"{_COMMON} AdServingId AdTitle AdVerifications? Advertiser? Category* Creatives "
        "Description? Expires?"
    ),
    "Wrapper": _Rule(
        f"{_COMMON} AdVerifications? Creatives? VASTAdTagURI",
        _each("followAdditionalWrappers allowMultipleAds fallbackOnNoAd", _FLAG),
    ),
    "AdSystem": _Rule("text", _each("version")),
    "Category": _Rule("text", _each("authority"), {"authority": None}),
    "Extensions": _Rule("Extension+"),
    "Extension": _Rule("any", _each("type")),
    "ViewableImpression": _Rule("Viewable* NotViewable* ViewUndetermined*", _each("id")),
    "AdVerifications": _Rule("Verification+"),
    "Verification": _Rule(
        "JavaScriptResource* TrackingEvents? VerificationParameters?", _each("vendor")
    ),
    "JavaScriptResource": _Rule("url", _each("apiFramework") | _each("browserOptional", _FLAG)),
    "Creatives": _Rule("Creative+"),
    "Creative": _Rule("CompanionAds? Linear? UniversalAdId+", _CREATIVE),
    "Wrapper/Creative": _Rule("CompanionAds? Linear?", _CREATIVE),
    "UniversalAdId": _Rule("text", _each("idRegistry"), {"idRegistry": "unknown"}),
    "Linear": _Rule(
        "Icons? TrackingEvents? AdParameters? Duration MediaFiles VideoClicks?",
        {"skipoffset": _OFFSET},
    ),
    "Wrapper/Linear": _Rule("Icons? TrackingEvents? VideoClicks?", {"skipoffset": _OFFSET}),
    "TrackingEvents": _Rule("Tracking+"),
    "Tracking": _Rule("url", {"event": _EVENTS, "offset": _OFFSET}, {"event": None}),
    "Verification/Tracking": _Rule("url", _each("event"), {"event": None}),
    "AdParameters": _Rule("text", _each("xmlEncoded", _FLAG)),
    "MediaFiles": _Rule("ClosedCaptionFiles? MediaFile+"),
    "ClosedCaptionFiles": _Rule("ClosedCaptionFile+"),
    "ClosedCaptionFile": _Rule("url", _each("type language")),
    "MediaFile": _Rule(
        "url",
        {"delivery": "progressive|streaming", **_SIZE}
        | _each("id type codec mediaType apiFramework")
        | _each("bitrate minBitrate maxBitrate fileSize", _NUMBER)
        | _each("scalable maintainAspectRatio", _FLAG),
        {"delivery": "progressive", "type": None, "width": "0", "height": "0"},
    ),
    "VideoClicks": _Rule("ClickTracking* ClickThrough? CustomClick*"),
    "Icons": _Rule("Icon+"),
    "Icon": _Rule(
        f"{_RESOURCES} IconClicks? IconViewTracking*",
        {"xPosition": "[0-9]+|left|right", "yPosition": "[0-9]+|top|bottom", **_SIZE}
        | _each("program apiFramework")
        | _each("duration offset", _TIME),
    ),
    "IconClicks": _Rule("IconClickThrough? IconClickTracking*"),
    "CompanionAds": _Rule("Companion+", {"required": "all|any|none"}),
    "Companion": _Rule(
        f"{_RESOURCES} AltText? CompanionClickThrough? CompanionClickTracking* TrackingEvents?",
        _SIZE | _each("id adSlotId") | _each("assetWidth assetHeight", _NUMBER),
        {"width": None, "height": None},
    ),
    "CompanionClickTracking": _Rule("url", _each("id"), {"id": ""}),
    "StaticResource": _Rule("url", _each("creativeType"), {"creativeType": None}),
    **dict.fromkeys(
        ("Impression", "ClickThrough", "ClickTracking", "CustomClick"), _Rule("url", _each("id"))
    ),
    **dict.fromkeys(
        ("Error", "VASTAdTagURI", "Viewable", "NotViewable", "ViewUndetermined", "IFrameResource"),
        _Rule("url"),
    ),
    **dict.fromkeys(
        ("IconClickThrough", "IconClickTracking", "IconViewTracking", "CompanionClickThrough"),
        _Rule("url"),
    ),
}
_PLAIN_TEXT = _Rule("text")
_TEXTS = {"Duration": _TIME, "Expires": _NUMBER}
_STAND_INS = {"AdSystem", "AdServingId", "AdTitle", "UniversalAdId"}  # They may be "unknown".


def conforming(given: Element, above: tuple[str, ...] = ()) -> Element | None:
    """A copy of an element that follows the schema, or None if a required part is missing.

    `above` has the tags of the elements that it is in.
    """
    special = (_RULES.get(f"{outer}/{given.tag}") for outer in above)
    rule = next(filter(None, special), None) or _RULES.get(given.tag, _PLAIN_TEXT)

    valid = Element(given.tag)
    for name, pattern in rule.attributes.items():
        value = given.get(name, "").strip()
        if name == "event":
            value = _OLD_SPELLINGS.get(value, value)
        if value and re.fullmatch(pattern, value):
            valid.set(name, value)
        elif name in rule.needs:
            stand_in = rule.needs[name]
            if stand_in is None:
                return None
            valid.set(name, stand_in)

    if rule.holds == "any":
        valid.extend(given)
    elif rule.holds in ("url", "text"):
        text = tidied_url(given.text) if rule.holds == "url" else (given.text or "").strip()
        valid.text = text
        return valid if text and re.fullmatch(_TEXTS.get(given.tag, _ANY), text) else None
    else:
        for term in rule.holds.split():
            found = list(_children(given, term.rstrip("?*+"), (*above, given.tag)))
            if not found and not term.endswith(("?", "*")):
                return None
            valid.extend(found if term.endswith(("*", "+")) else found[:1])
    return valid if len(valid) else None


def _children(parent: Element, name: str, above: tuple[str, ...]) -> Iterator[Element]:
    """The valid children of one name, or a stand-in if there is none and one is allowed."""
    found = False
    for child in parent.findall(name):
        valid = conforming(child, above)
        if valid is not None:
            found = True
            yield valid
    if not found and name in _STAND_INS:
        valid = Element(name, dict.fromkeys(_RULES.get(name, _PLAIN_TEXT).needs, "unknown"))
        valid.text = "unknown"
        yield valid
