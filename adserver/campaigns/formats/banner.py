"""Display ads: HTML of a fixed size."""

import re
from collections.abc import Sequence
from functools import lru_cache
from html import escape
from itertools import takewhile
from operator import eq
from urllib.parse import unquote

import msgspec

from adserver.campaigns.formats import macros
from adserver.core.contract import Creative
from adserver.core.page import Privacy

MTYPE = 1  # OpenRTB's number for this format.

_PROLOGUE = re.compile(r"(?:[\s\ufeff]|<\?.*?\?>|<!--.*?-->|<!\[CDATA\[)*+", re.DOTALL)
_OTHER_FORMAT = re.compile(
    r"""<(\w+:)?(VAST|VMAP|DAAST|VideoAdServingTemplate)\b | %3C(%3Fxml|VAST) | &lt;(\?xml|VAST)
      | "?[{\[]\s*\\?["{}] | %7B%22 | https?://\S*\s*\Z | GIF8[79]a | %PDF""",
    re.IGNORECASE | re.VERBOSE,
)
_BINARY = re.compile(r"[\x00-\x08]")
_LOOK_AHEAD = 4096


@lru_cache(maxsize=512)
def request(*sizes: str) -> msgspec.Raw:
    """OpenRTB's `imp.banner`."""
    formats = [dict(zip("wh", map(int, size.split("x")), strict=True)) for size in sizes]
    return msgspec.Raw(msgspec.json.encode({"format": formats, **formats[0]}))


def size_of_bid(width: int | None, height: int | None, sizes: Sequence[str]) -> str | None:
    """Which of the slot's sizes a bid has. One that does not say needs a slot of one size."""
    if not width and not height:
        return sizes[0] if len(set(sizes)) == 1 else None
    size = f"{width}x{height}"
    return size if size in sizes else None


def is_markup(text: str) -> bool:
    """False for what bidders send under other formats: VAST, native JSON, a bare URL, an image."""
    head = text[:_LOOK_AHEAD]
    prologue = _PROLOGUE.match(head)
    assert prologue
    return not (_OTHER_FORMAT.match(head, prologue.end()) or _BINARY.search(head, 0, 64))


def landings(creative: Creative) -> Sequence[str]:
    """Where clicks may lead."""
    return [creative.click_url] if creative.click_url else macros.landings_in(creative.html or "")


def landing(creative: Creative, asked: str = "") -> str | None:
    """The stored target that is most like what a tag has put after the click URL."""
    if creative.click_url:
        return creative.click_url
    asked = unquote(asked)

    def likeness(url: str) -> int:
        return sum(takewhile(bool, map(eq, unquote(url), asked)))

    return max(landings(creative), key=likeness, default=None)


def markup(creative: Creative, click_url: str | None, privacy: Privacy | None = None) -> str:
    if creative.html is not None:
        return macros.expand(creative.html, privacy, click_url, creative.click_url)
    width, height = creative.format.split("x")
    source = escape(macros.expand(creative.image_url or "", privacy))
    image = f'<img src="{source}" width="{width}" height="{height}" alt="{escape(creative.alt)}">'
    if not click_url:
        return image
    return f'<a href="{escape(click_url)}" target="_blank" rel="noopener sponsored">{image}</a>'
