"""The banner format: an image or some HTML, of a fixed size."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from html import escape
from typing import TYPE_CHECKING

import msgspec

from adserver.campaigns.formats import macros
from adserver.campaigns.formats.base import (
    BidAd,
    BidFields,
    ExchangeFormat,
    Expand,
    Rejection,
    RenderContext,
)
from adserver.visitors.consent import Privacy

if TYPE_CHECKING:
    from adserver.campaigns.creatives import Creative
    from adserver.campaigns.inventory import Slot


# What may come before a document's first element, and how the documents that are not HTML begin.
_PROLOGUE = re.compile(r"(?:[\s\ufeff]|<\?.*?\?>|<!--.*?-->|<!\[CDATA\[)*+", re.DOTALL)
_OTHER_FORMAT = re.compile(
    r"""<(\w+:)?(VAST|VMAP|DAAST|VideoAdServingTemplate)\b | %3C(%3Fxml|VAST) | &lt;(\?xml|VAST)
      | "?[{\[]\s*\\?["{}] | %7B%22 | https?://\S*\s*\Z | GIF8[79]a | %PDF""",
    re.IGNORECASE | re.VERBOSE,
)
_BINARY = re.compile(r"[\x00-\x08]")
_LOOK_AHEAD = 4096


class BannerFormat(ExchangeFormat):
    """The format of display ads. It is that of any creative that names no other."""

    name = "banner"
    other_fields = "size", "html", "image_url"
    openrtb_mtype = 1

    def check(self, creative: Creative) -> None:
        if (creative.html is None) == (creative.image_url is None):
            raise ValueError("html: give either html or image_url")

    def texts_with_macros(self, creative: Creative) -> Iterable[str | None]:
        return creative.html, creative.image_url

    def render(self, creative: Creative, context: RenderContext) -> str:
        return _markup(creative, context.click_url, context.privacy)

    def bid_request(self, slot: Slot) -> msgspec.Raw:
        return _bid_request(*slot.sizes)

    def read_bid(self, bid: BidFields, slot: Slot, expand: Expand) -> BidAd | Rejection:
        if bid.adm and not _is_markup(bid.adm):
            return "wrong_format"
        size = _size_of_bid(bid.w, bid.h, slot.sizes)
        return BidAd(size) if size else "wrong_size"

    def render_bid(self, ad: BidAd, markup: str, expand: Expand, context: RenderContext) -> str:
        return expand(markup)


@lru_cache(maxsize=512)
def _bid_request(*sizes: str) -> msgspec.Raw:
    """OpenRTB's `imp.banner`."""
    formats = [dict(zip("wh", map(int, size.split("x")), strict=True)) for size in sizes]
    return msgspec.Raw(msgspec.json.encode({"format": formats, **formats[0]}))


def _size_of_bid(width: int | None, height: int | None, sizes: Sequence[str]) -> str | None:
    """Which of the slot's sizes a bid has. One that does not say needs a slot of one size."""
    if not width and not height:
        return sizes[0] if len(set(sizes)) == 1 else None
    size = f"{width}x{height}"
    return size if size in sizes else None


def _is_markup(text: str) -> bool:
    """Whether a text may be HTML, and is not VAST, native JSON, a bare URL or an image."""
    head = text[:_LOOK_AHEAD]
    prologue = _PROLOGUE.match(head)
    assert prologue
    return not (_OTHER_FORMAT.match(head, prologue.end()) or _BINARY.search(head, 0, 64))


def _markup(creative: Creative, click_url: str | None, privacy: Privacy | None = None) -> str:
    if creative.html is not None:
        return macros.expand(creative.html, privacy, click_url, creative.click_url)
    width, height = creative.size_or_format.split("x")
    source = escape(macros.expand(creative.image_url or "", privacy))
    image = f'<img src="{source}" width="{width}" height="{height}" alt="{escape(creative.alt)}">'
    if not click_url:
        return image
    return f'<a href="{escape(click_url)}" target="_blank" rel="noopener sponsored">{image}</a>'
