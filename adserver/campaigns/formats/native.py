"""The native format: OpenRTB Native 1.2 toward exchanges, and plain fields toward the publisher."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import astuple

from adserver.campaigns.formats import macros
from adserver.campaigns.formats.base import (
    BidAd,
    BidFields,
    ExchangeFormat,
    Expand,
    Rejection,
    RenderContext,
)
from adserver.core.fields import Record, Url
from adserver.inputs.urls import check_url, tidied_url

if TYPE_CHECKING:
    from adserver.campaigns.creatives import Creative
    from adserver.campaigns.inventory import Slot

Asset: TypeAlias = Literal["body", "image_url", "sponsor", "cta", "icon_url"]
_Line: TypeAlias = Annotated[str, Meta(min_length=1, max_length=300)]

MAX_CHARACTERS = 64 * 1024

_MOST_TRACKERS = 16
_LONGEST_URL = 4096  # In bytes, since a landing page has to fit into our click URL.
_LONGEST = {"title": 140, "body": 500, "sponsor": 100, "cta": 40}
# For each field: its asset's id in our requests, its kind of asset, and OpenRTB's type.
_ASSETS = {
    "title": (1, "title", None),
    "image_url": (2, "img", 3),
    "sponsor": (3, "data", 1),
    "body": (4, "data", 2),
    "cta": (5, "data", 12),
    "icon_url": (6, "img", 1),
}
_CONTENT = {"title": "text", "img": "url", "data": "value"}  # Its key in each kind of asset.

# OpenRTB's codes for a tracker's event and method.
_IMPRESSION = 1
_HALF_IN_VIEW = 2
_BY_PIXEL = 1


class Native(Record, frozen=True):
    """A native creative: plain text and images, which the publisher lays out."""

    title: _Line
    body: Annotated[str, Meta(max_length=2000)] | None = None
    image_url: Url | None = None
    sponsor: _Line | None = None
    cta: _Line | None = None
    icon_url: Url | None = None

    def __post_init__(self) -> None:
        check_url("image_url", self.image_url)
        check_url("icon_url", self.icon_url)


class NativeSlot(Record, frozen=True):
    """A slot's request for a native ad. `required` lists what it must have besides a title."""

    required: Annotated[Sequence[Asset], Meta(max_length=8)] = ()

    @property
    def key(self) -> str:
        """Its format key, such as "native:body,image_url"."""
        assets = ",".join(sorted(set(self.required)))
        return f"{NativeFormat.name}:{assets}".rstrip(":")

    def takes(self, ad: object) -> bool:
        """Whether a `Native` or a `NativeAd` has every required asset."""
        return all(getattr(ad, asset) for asset in self.required)


class NativeAd(Struct, omit_defaults=True):
    """A native ad as it is served: text, images and trackers.

    Show its text as text, never as markup. Every URL is http or https. Fetch each list of trackers
    at its moment, beside the ad's own `impression_url`.
    """

    title: str
    body: str | None = None
    image_url: str | None = None
    sponsor: str | None = None
    cta: str | None = None
    icon_url: str | None = None
    privacy_url: str | None = None
    impression_trackers: list[str] = []
    viewable_trackers: list[str] = []
    click_trackers: list[str] = []


class NativeFormat(ExchangeFormat):
    """The format of ads that are plain text and images, which the publisher's page lays out."""

    name = "native"
    other_fields = ()
    ad_field = "native"
    openrtb_mtype = 4

    def fits(self, creative: Creative, format_key: str) -> bool:
        is_native = format_key.partition(":")[0] == self.name
        return is_native and _slot_of_key(format_key).takes(creative.native)

    def shape(self, creative: Creative) -> Hashable:
        assert creative.native
        return tuple(map(bool, astuple(creative.native)))

    def slot_of_key(self, format_key: str) -> NativeSlot:
        return _slot_of_key(format_key)

    def texts_with_macros(self, creative: Creative) -> Iterable[str | None]:
        assert creative.native
        return creative.native.image_url, creative.native.icon_url

    def render(self, creative: Creative, context: RenderContext) -> NativeAd:
        native = creative.native
        assert native
        return NativeAd(
            title=native.title,
            body=native.body,
            image_url=native.image_url and macros.expand(native.image_url, context.privacy),
            sponsor=native.sponsor or context.advertiser,
            cta=native.cta,
            icon_url=native.icon_url and macros.expand(native.icon_url, context.privacy),
        )

    def bid_request(self, slot: Slot) -> dict[str, str]:
        assert slot.native
        return {"ver": "1.2", "request": _bid_request(frozenset(slot.native.required))}

    def markup_of(self, bid: BidFields) -> str | None:
        if not bid.adm and isinstance(bid.adm_native, dict):
            return msgspec.json.encode(bid.adm_native).decode()
        return bid.adm

    def recognises(self, markup: str | None) -> bool:
        return not markup or markup.lstrip("\ufeff \t\r\n").startswith("{")

    def read_bid(self, bid: BidFields, slot: Slot, expand: Expand) -> BidAd | Rejection:
        assert slot.native
        if not bid.adm:
            return BidAd(self.name)
        if len(bid.adm) > MAX_CHARACTERS:
            return "oversized"
        advertiser = bid.adomain[0][:100] if bid.adomain else None
        return ad_of_bid(expand(bid.adm), slot.native, advertiser)

    def render_bid(self, ad: BidAd, markup: str, expand: Expand, context: RenderContext) -> object:
        return ad.content


@lru_cache(maxsize=1024)
def _slot_of_key(key: str) -> NativeSlot:
    _, required, *_ = [*key.split(":"), ""]
    return msgspec.convert({"required": required.split(",") if required else ()}, NativeSlot)


@lru_cache
def _bid_request(required: frozenset[str]) -> str:
    """OpenRTB's `imp.native.request`, which is JSON inside a string."""
    assets = []
    for field, (number, kind, openrtb_type) in _ASSETS.items():
        limits = {"type": openrtb_type} if openrtb_type else {}
        limits |= {"len": _LONGEST[field]} if field in _LONGEST else {"wmin": 1, "hmin": 1}
        needed = field == "title" or field in required
        assets.append({"id": number, "required": int(needed), kind: limits})

    trackers = [{"event": event, "methods": [_BY_PIXEL]} for event in (_IMPRESSION, _HALF_IN_VIEW)]
    asked = {"ver": "1.2", "plcmtcnt": 1, "assets": assets, "eventtrackers": trackers, "privacy": 1}
    return msgspec.json.encode(asked).decode()


def ad_of_bid(text: str, slot: NativeSlot, advertiser: str | None) -> BidAd | Rejection:
    """The ad in a bid's native markup, or why the slot cannot show it.

    Scripts are left out. A part of the wrong type counts as absent, and spoils no other.
    """
    try:
        reply = msgspec.json.decode(text.lstrip("\ufeff"))
    except (msgspec.DecodeError, ValueError, RecursionError):
        return "wrong_format"

    reply = _object(_object(reply).get("native", reply))  # Before 1.1, it had this wrapper.
    assets = _objects(reply.get("assets"))
    if not assets:
        return "no_markup" if "assets" in reply else "wrong_format"

    fields = _fields(assets)
    link = _object(reply.get("link"))
    landing = _url(link.get("url"))
    if "title" not in fields or not landing:
        return "missing_asset"

    def pixels(event: int) -> list[object]:
        listed = _objects(reply.get("eventtrackers"))
        wanted = (event, _BY_PIXEL)
        return [t.get("url") for t in listed if (t.get("event"), t.get("method")) == wanted]

    ad = NativeAd(
        title=fields["title"],
        body=fields.get("body"),
        image_url=fields.get("image_url"),
        sponsor=fields.get("sponsor") or advertiser,
        cta=fields.get("cta"),
        icon_url=fields.get("icon_url"),
        privacy_url=_url(reply.get("privacy")),
        impression_trackers=_urls([*pixels(_IMPRESSION), *_items(reply.get("imptrackers"))]),
        viewable_trackers=_urls(pixels(_HALF_IN_VIEW)),
        click_trackers=_urls(_items(link.get("clicktrackers"))),
    )
    return BidAd(NativeFormat.name, ad, landing) if slot.takes(ad) else "missing_asset"


def _fields(assets: list[dict[str, Any]]) -> dict[str, str]:
    """The usable content of a bid's assets, by the name of its field in `NativeAd`."""
    fields: dict[str, str] = {}
    for asset in assets:
        for kind, key in _CONTENT.items():
            part = _object(asset.get(kind))
            field = _field_of(kind, asset.get("id"), part.get("type")) if part else None
            value = part.get(key)
            if field and isinstance(value, str):
                value = _url(value) if kind == "img" else value.strip()[: _LONGEST[field]]
                if value:
                    fields.setdefault(field, value)
    return fields


def _field_of(kind: str, number: object, stated_type: object) -> str | None:
    """The field that an asset fills: by its type if it states one, or else by its id.

    Any other title or image will do for the main one.
    """
    of_kind = [(field, *asset) for field, asset in _ASSETS.items() if asset[1] == kind]
    for field, own_number, _, own_type in of_kind:
        by_type = stated_type and own_type
        matches = stated_type == own_type if by_type else number == own_number
        if matches:
            return field
    return None if kind == "data" else of_kind[0][0]


def _object(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _items(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _objects(value: object) -> list[dict[str, Any]]:
    return [item for item in _items(value)[:32] if isinstance(item, dict)]


def _url(value: object) -> str | None:
    if not isinstance(value, str) or len(value.encode()) > _LONGEST_URL:
        return None
    return tidied_url(value)


def _urls(values: Iterable[object]) -> list[str]:
    return list(dict.fromkeys(filter(None, map(_url, values))))[:_MOST_TRACKERS]
