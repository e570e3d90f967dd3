"""Native ads: OpenRTB Native 1.2 toward exchanges, and plain fields toward the publisher."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import msgspec
from msgspec import Struct

from adserver.campaigns.formats import macros
from adserver.core.media import Native, NativeSlot
from adserver.core.page import Privacy

MTYPE = 4
MAX_CHARACTERS = 64 * 1024

Misfit: TypeAlias = Literal["wrong_format", "no_markup", "missing_asset"]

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
_CONTENT = {"title": "text", "img": "url", "data": "value"}
_IMPRESSION, _HALF_IN_VIEW, _BY_PIXEL = 1, 2, 1
_WEB_URL = re.compile(r"https?://[^\s/?#\\][^\x00-\x1f\x7f]*", re.IGNORECASE)


class NativeAd(Struct, omit_defaults=True):
    """Text to show as text, never as markup. Every URL is http or https.

    Fetch each list of trackers at its moment, beside the ad's own `impression_url`.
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


class Offered(Struct):
    ad: NativeAd
    landing: str


def request(slot: NativeSlot) -> dict[str, str]:
    """OpenRTB's `imp.native`."""
    return {"ver": "1.2", "request": _request(frozenset(slot.required))}


@lru_cache
def _request(required: frozenset[str]) -> str:
    assets = []
    for field, (number, kind, openrtb_type) in _ASSETS.items():
        limits = {"type": openrtb_type} if openrtb_type else {}
        limits |= {"len": _LONGEST[field]} if field in _LONGEST else {"wmin": 1, "hmin": 1}
        needed = field == "title" or field in required
        assets.append({"id": number, "required": int(needed), kind: limits})
    trackers = [{"event": event, "methods": [_BY_PIXEL]} for event in (_IMPRESSION, _HALF_IN_VIEW)]
    asked = {"ver": "1.2", "plcmtcnt": 1, "assets": assets, "eventtrackers": trackers, "privacy": 1}
    return msgspec.json.encode(asked).decode()


def of_creative(native: Native, advertiser: str | None, privacy: Privacy | None) -> NativeAd:
    image, icon = (
        url and macros.expand(url, privacy) for url in (native.image_url, native.icon_url)
    )
    return NativeAd(
        native.title, native.body, image, native.sponsor or advertiser, native.cta, icon
    )


def of_bid(text: str, slot: NativeSlot, advertiser: str | None) -> Offered | Misfit:
    """Scripts are left out. A part of the wrong type counts as absent, and spoils no other."""
    try:
        reply = msgspec.json.decode(text.lstrip("\ufeff"))
    except (msgspec.DecodeError, ValueError, RecursionError):
        return "wrong_format"
    reply = _table(_table(reply).get("native", reply))  # Before 1.1, it had this wrapper.
    if not (assets := _tables(reply.get("assets"))):
        return "no_markup" if "assets" in reply else "wrong_format"
    fields, link = _fields(assets), _table(reply.get("link"))
    if "title" not in fields or not (landing := _url(link.get("url"))):
        return "missing_asset"

    def pixels(event: int) -> list[object]:
        listed, wanted = _tables(reply.get("eventtrackers")), (event, _BY_PIXEL)
        return [t.get("url") for t in listed if (t.get("event"), t.get("method")) == wanted]

    ad = NativeAd(
        fields["title"],
        fields.get("body"),
        fields.get("image_url"),
        fields.get("sponsor") or advertiser,
        fields.get("cta"),
        fields.get("icon_url"),
        _url(reply.get("privacy")),
        _urls([*pixels(_IMPRESSION), *_items(reply.get("imptrackers"))]),
        _urls(pixels(_HALF_IN_VIEW)),
        _urls(_items(link.get("clicktrackers"))),
    )
    return Offered(ad, landing) if slot.takes(ad) else "missing_asset"


def _fields(assets: list[dict[str, Any]]) -> dict[str, str]:
    fields: dict[str, str] = {}
    for asset in assets:
        for kind, key in _CONTENT.items():
            part = _table(asset.get(kind))
            field = _field_of(kind, asset.get("id"), part.get("type")) if part else None
            if field and isinstance(value := part.get(key), str):
                value = _url(value) if kind == "img" else value.strip()[: _LONGEST[field]]
                if value:
                    fields.setdefault(field, value)
    return fields


def _field_of(kind: str, number: object, stated_type: object) -> str | None:
    """By its type if it states one, or else by its id. Any title or image will do for the main."""
    of_kind = [(field, *asset) for field, asset in _ASSETS.items() if asset[1] == kind]
    for field, own_number, _, own_type in of_kind:
        if stated_type == own_type if stated_type and own_type else number == own_number:
            return field
    return None if kind == "data" else of_kind[0][0]


def _table(value: object) -> dict[str, Any]:
    return value if isinstance(value, dict) else {}


def _items(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _tables(value: object) -> list[dict[str, Any]]:
    return [item for item in _items(value)[:32] if isinstance(item, dict)]


def _url(value: object) -> str | None:
    if not isinstance(value, str) or len(value.encode()) > _LONGEST_URL:
        return None
    url = value.strip()
    url = f"https:{url}" if url.startswith("//") else url
    return url if _WEB_URL.fullmatch(url) else None


def _urls(values: Iterable[object]) -> list[str]:
    return list(dict.fromkeys(filter(None, map(_url, values))))[:_MOST_TRACKERS]
