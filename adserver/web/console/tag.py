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
from adserver.web.console.forms.checks import complain, fits, required, troubles
from adserver.web.console.forms.conditions import Wanted
from adserver.web.console.forms.fields import Choice, ConditionsField, Size, Text, Whole
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import Response

_KINDS = [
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
    kind = Choice("Format", [required], choices=_KINDS)
    slot = Text("Slot", [required, fits(Name)], description="Its name in reports and floors.")
    sizes = Size("Sizes", description="For banners, as in 728x90, 320x50.")
    max_duration = Whole("Longest video", description="Optional, in seconds.")
    labels = ConditionsField("The page's labels", description="Optional. As in: section = travel")
    lazy = BooleanField("Ask only when the reader comes near it")
    collapse = BooleanField("Hide the slot if there is no ad")


async def show(console: ConsoleRequest) -> Response:
    form = _TagForm(MultiDict(console.query if "slot" in console.query else _EXAMPLE))
    form.validate()
    sizes = list(filter(None, re.split(r"[\s,]+", form.sizes.data or "")))
    if not all(re.match(SIZE_PATTERN, size) for size in sizes):
        complain(form.sizes, "must be sizes such as 300x250, with commas between them")
    if form.kind.data == BannerFormat.name and not sizes:
        complain(form.sizes, "is required for a banner")
    if form.max_duration.data is not None and not 0 < form.max_duration.data <= LONGEST_VIDEO:
        complain(form.max_duration, f"must be from 1 to {LONGEST_VIDEO:,}")
    if form.labels.data and form.labels.data.unequal:
        complain(form.labels, "a page says what it is, with =; exclusions belong to a contract")
    labels = form.labels.data.equal if form.labels.data else {}
    code = None
    if not troubles(form):
        is_video = form.kind.data == VideoFormat.name
        code = (
            _vast_url(console, form, labels) if is_video else _markup(console, form, labels, sizes)
        )
    seen = await console.node.forecasts.slots_seen()
    return await console.page("tag", 200 if code else 400, form=form, code=code, seen=seen)


def _vast_url(console: ConsoleRequest, form: _TagForm, labels: Wanted) -> str:
    query = {"slot": form.slot.data, "max_duration": form.max_duration.data or []}
    query |= {f"t.{key}": accepted for key, accepted in labels.items()}
    return f"{console.base_url}/v1/vast?{urlencode(query, doseq=True)}"


def _markup(console: ConsoleRequest, form: _TagForm, labels: Wanted, sizes: list[str]) -> str:
    script = [f'async src="{escape(console.base_url)}/tag.js"']
    if labels:
        plain = {key: each[0] if len(each) == 1 else each for key, each in labels.items()}
        text = escape(json.dumps(plain, ensure_ascii=False), quote=False).replace("'", "&#39;")
        script.append(f"data-targeting='{text}'")
    slot = [f'data-ad-slot="{escape(form.slot.data)}"']
    is_native = form.kind.data == NativeFormat.name
    slot += [f'data-ad-sizes="{", ".join(sizes)}"'] * bool(sizes)
    slot += ['data-ad-native="#native-ad"'] * is_native
    slot += [f"data-ad-{name}" for name in ("lazy", "collapse") if form[name].data]
    lines = [f"<script {' '.join(script)}></script>", "", f"<div {' '.join(slot)}></div>"]
    return "\n".join(lines + [_NATIVE_LAYOUT] * is_native)
