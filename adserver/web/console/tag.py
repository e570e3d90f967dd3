"""The page that writes the ad tag to paste."""

import json
import re
from html import escape
from urllib.parse import urlencode

from multidict import MultiDict
from wtforms import BooleanField, Form

from adserver.campaigns.formats.banner import BannerFormat
from adserver.campaigns.formats.native import NativeFormat
from adserver.campaigns.formats.video import LONGEST_VIDEO, VideoFormat
from adserver.core.fields import SIZE_PATTERN, Name
from adserver.web.console.forms.checks import add_error, invalid_fields, required, valid_as
from adserver.web.console.forms.conditions import LabelsByKey
from adserver.web.console.forms.fields import Choice, ConditionsField, Size, Text, WholeNumber
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import Response

_FORMATS = [
    (BannerFormat.name, "Banner"),
    (NativeFormat.name, "Native"),
    (VideoFormat.name, "Video (VAST)"),
]
_EXAMPLE = {"kind": BannerFormat.name, "slot": "top", "sizes": "728x90, 320x50"}
_NATIVE_LAYOUT = """<template id="native-ad">
  <a data-ad-field="link"><img data-ad-field="image"><h3 data-ad-field="title"></h3></a>
  <p data-ad-field="body"></p>
  <small>Paid for by <span data-ad-field="sponsor"></span></small>
</template>"""


class _TagForm(Form):
    """The form that describes the slot to write a tag for."""

    kind = Choice("Format", [required], choices=_FORMATS)
    slot = Text("Slot", [required, valid_as(Name)], description="Its name in reports and floors.")
    sizes = Size("Sizes", description="For banners, as in 728x90, 320x50.")
    max_duration = WholeNumber("Longest video", description="Optional, in seconds.")
    labels = ConditionsField("The page's labels", description="Optional. As in: section = travel")
    lazy = BooleanField("Ask only when the reader comes near it")
    collapse = BooleanField("Hide the slot if there is no ad")


async def show(console: ConsoleRequest) -> Response:
    """The page with the HTML or the VAST URL for the slot in the query, or for an example."""
    form = _TagForm(MultiDict(console.query if "slot" in console.query else _EXAMPLE))
    form.validate()
    sizes = re.findall(r"[^\s,]+", form.sizes.data or "")
    _check(form, sizes)

    labels = form.labels.data.equal if form.labels.data else {}
    if invalid_fields(form):
        code = None
    elif form.kind.data == VideoFormat.name:
        code = _vast_url(console, form, labels)
    else:
        code = _markup(console, form, labels, sizes)

    seen = await console.node.forecasts.slots_seen()
    return await console.page("tag", 200 if code else 400, form=form, code=code, seen=seen)


def _check(form: _TagForm, sizes: list[str]) -> None:
    if not all(re.match(SIZE_PATTERN, size) for size in sizes):
        add_error(form.sizes, "must be sizes such as 300x250, with commas between them")
    if form.kind.data == BannerFormat.name and not sizes:
        add_error(form.sizes, "is required for a banner")
    if form.max_duration.data is not None and not 0 < form.max_duration.data <= LONGEST_VIDEO:
        add_error(form.max_duration, f"must be from 1 to {LONGEST_VIDEO:,}")
    if form.labels.data and form.labels.data.unequal:
        add_error(form.labels, "a page says what it is, with =; exclusions belong to a contract")


def _vast_url(console: ConsoleRequest, form: _TagForm, labels: LabelsByKey) -> str:
    query = {"slot": form.slot.data, "max_duration": form.max_duration.data or []}
    query |= {f"t.{key}": accepted for key, accepted in labels.items()}
    return f"{console.base_url}/v1/vast?{urlencode(query, doseq=True)}"


def _markup(console: ConsoleRequest, form: _TagForm, labels: LabelsByKey, sizes: list[str]) -> str:
    script = [f'async src="{escape(console.base_url)}/tag.js"']
    if labels:
        plain = {key: each[0] if len(each) == 1 else each for key, each in labels.items()}
        text = escape(json.dumps(plain, ensure_ascii=False), quote=False).replace("'", "&#39;")
        script.append(f"data-targeting='{text}'")

    is_native = form.kind.data == NativeFormat.name
    slot = [f'data-ad-slot="{escape(form.slot.data)}"']
    if sizes:
        slot.append(f'data-ad-sizes="{", ".join(sizes)}"')
    if is_native:
        slot.append('data-ad-native="#native-ad"')
    slot += [f"data-ad-{name}" for name in ("lazy", "collapse") if form[name].data]

    lines = [f"<script {' '.join(script)}></script>", "", f"<div {' '.join(slot)}></div>"]
    if is_native:
        lines.append(_NATIVE_LAYOUT)
    return "\n".join(lines)
