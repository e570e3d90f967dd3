"""Previews of creatives, as visitors would see them, with nothing counted."""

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
    """A creative, with what a page needs to draw it."""

    creative: Creative
    width: str
    height: str
    image: str | None  # Its URL.
    document: str | None  # The HTML for its frame, if it needs one.


def preview_of(console: ConsoleRequest, creative: Creative) -> Preview:
    """The preview of a creative, with an uploaded image's URL under the console's own host."""
    width, _, height = (creative.size or "").partition("x")
    image = creative.native.image_url if creative.native else creative.image_url
    # The console may be open under another host than visitors use.
    if name := uploaded_name(image):
        image = console.home.removesuffix("/dashboard") + IMAGE_PATH + name
    document = _document(creative) if _needs_frame(creative) else None
    return Preview(creative, width, height, image and macros.expand(image, None), document)


async def of_saved(console: ConsoleRequest) -> Response:
    """The sandboxed document of a saved HTML creative, for a preview's frame."""
    record = await named_contract(console.services, console.request)
    creatives = dict(zip(record.creative_ids, record.contract.creatives, strict=True))
    return _frame_response(creatives.get(console.query.get("creative", "")))


async def of_draft(console: ConsoleRequest) -> Response:
    """The sandboxed document of an HTML creative in the posted form, which is not saved."""
    fields = console.posted.fields
    form = CreativeForm(fields, prefix=fields.get("row", ""))
    return _frame_response(form.preview())


def _needs_frame(creative: Creative) -> bool:
    """Whether a creative is HTML. The page draws images, videos and native ads itself."""
    return creative.ad_format.ad_field == "html" and not creative.image_url


def _frame_response(creative: Creative | None) -> Response:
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
