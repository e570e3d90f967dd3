"""Show creatives as visitors would see them, without counting anything."""

from typing import NamedTuple

from adserver.campaigns.creatives import Creative
from adserver.campaigns.formats import macros
from adserver.campaigns.formats.base import RenderContext
from adserver.campaigns.inventory import Slot
from adserver.errors import NotFoundError
from adserver.web.api.contracts import named_contract
from adserver.web.api.images import IMAGE_PATH, uploaded_name
from adserver.web.console.forms.creative import CreativeForm
from adserver.web.console.request import HTML, ConsoleRequest
from adserver.web.http import Response, respond

# The policy holds even if the frame's address is opened in a tab of its own.
_SANDBOX = "sandbox allow-scripts allow-popups allow-popups-to-escape-sandbox"
_FRAME = '<!doctype html><meta charset="utf-8"><base target="_blank"><body style="margin:0">'


class Preview(NamedTuple):
    creative: Creative
    width: str
    height: str
    image: str | None
    document: str | None


def preview_of(console: ConsoleRequest, creative: Creative) -> Preview:
    width, _, height = (creative.size or "").partition("x")
    image = creative.native.image_url if creative.native else creative.image_url
    # The console may be open under another host than visitors use.
    if name := uploaded_name(image):
        image = console.home.removesuffix("/dashboard") + IMAGE_PATH + name
    document = _document(creative) if _needs_frame(creative) else None
    return Preview(creative, width, height, image and macros.expand(image, None), document)


async def of_saved(console: ConsoleRequest) -> Response:
    record = await named_contract(console.services, console.request)
    creatives = dict(zip(record.creative_ids, record.contract.creatives, strict=True))
    return _framed(creatives.get(console.query.get("creative", "")))


async def of_draft(console: ConsoleRequest) -> Response:
    fields = console.posted.fields
    return _framed(CreativeForm(fields, prefix=fields.get("row", "")).preview())


def _needs_frame(creative: Creative) -> bool:
    """The page draws images, videos and native ads itself."""
    return creative.ad_format.ad_field == "html" and not creative.image_url


def _framed(creative: Creative | None) -> Response:
    if creative is None or not _needs_frame(creative):
        raise NotFoundError("there is no such HTML creative, or it is not complete")
    response = respond(_document(creative).encode(errors="replace"), HTML)
    response.headers["Content-Security-Policy"] = f"{_SANDBOX}; frame-ancestors 'self'"
    response.headers["Referrer-Policy"] = "no-referrer"
    return response


def _document(creative: Creative) -> str:
    context = RenderContext(
        id="preview",
        slot=Slot("preview", [creative.size_or_format]),
        privacy=None,
        contract_id=None,
        advertiser=None,
        impression_url="",
        click_url=creative.landing_url(),
        playback_urls={},
    )
    return f"{_FRAME}{creative.ad_format.render(creative, context)}"
