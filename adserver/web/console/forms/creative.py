"""One creative's part of the contract form: a banner, a video or a native ad."""

import msgspec
from wtforms import FieldList, Form, FormField

from adserver.campaigns.creatives import Creative
from adserver.campaigns.formats.banner import BannerFormat
from adserver.campaigns.formats.native import Native, NativeFormat
from adserver.campaigns.formats.video import MediaFile, Video, VideoFormat
from adserver.campaigns.images import MAX_IMAGE_BYTES, size_of, sizes_for
from adserver.web.api.images import uploaded_name
from adserver.web.console.forms.checks import check_each, checked, complain
from adserver.web.console.forms.fields import (
    Area,
    Hidden,
    Number,
    Size,
    Text,
    Upload,
    UrlField,
    Values,
    Whole,
    given,
    values_of,
)

# The formats that the form has fields for. It leaves creatives of any other as they are.
KINDS = BannerFormat.name, VideoFormat.name, NativeFormat.name


class _FileForm(Form):
    url = UrlField("File's address")
    type = Text("Type", description="Such as video/mp4.")
    width = Whole("Width")
    height = Whole("Height")
    bitrate = Whole("Bit rate", description="Optional, in kbit/s.")


class CreativeForm(Form):
    kind = Hidden()
    upload = Upload(
        "Upload an image", description=f"PNG, JPEG, GIF or WebP, up to {MAX_IMAGE_BYTES >> 20} MB."
    )
    image_url = UrlField(
        "Image address", description="Filled in by an upload, or hosted elsewhere."
    )
    size = Size("Size", description="As in 300x250. If empty, the upload's own.")
    alt = Text("Alternative text", description="For readers who cannot see the image.")
    html = Area("HTML", description="Runs in a sandbox. ${CLICK_URL} becomes the tracked link.")
    click_url = UrlField("Click address", description="Where a click leads.")
    weight = Whole("Weight", description="Its turns among those that fit a slot. 1 if empty.")
    id = Text("Name in reports", description="Optional.")

    duration = Number("Duration", description="In seconds.")
    skip_after = Whole("Skippable after", description="Optional, in seconds.")
    vast_url = UrlField("VAST address", description="An agency's tag, in place of files.")
    files = FieldList(FormField(_FileForm), max_entries=16)

    title = Text("Title")
    body = Area("Text")
    sponsor = Text("Sponsor", description="Shown as who paid for it.")
    cta = Text("Call to action", description="Such as “Book now”.")
    icon_url = UrlField("Icon address")

    def values(self) -> Values:
        """Empty for one that was added and left blank."""
        values = values_of(self, "click_url", "weight", "id", "alt")
        if self.kind.data == VideoFormat.name:
            files = [given(entry.form.data) for entry in self.files]
            video = values_of(self, "duration", "skip_after", "vast_url")
            return values | given({"video": video | given({"files": list(filter(None, files))})})
        if self.kind.data == NativeFormat.name:
            return values | given({"native": values_of(self, *Native.__struct_fields__)})
        return values | values_of(self, "size", "html", "image_url")

    def check(self) -> None:
        if not (values := self.values()):
            return
        if self.kind.data == VideoFormat.name:
            self._check_video(values.get("video", {}))
        elif self.kind.data == NativeFormat.name:
            checked(self, values.get("native", {}), Native)
        elif not self.upload.errors:
            self._check_banner(values)
        checked(self, values, Creative)

    def _check_video(self, video: Values) -> None:
        for entry in self.files:
            if file := given(entry.form.data):
                checked(entry.form, file, MediaFile)
        check_each(self, video, Video)
        if ("files" in video) == ("vast_url" in video) and not any(f.errors for f in self.files):
            complain(self.vast_url, "give either this or a file, and not both")

    def _check_banner(self, values: Values) -> None:
        if "html" not in values and "image_url" not in values and not self.image_url.errors:
            complain(self.upload, "choose an image, or give its address, or HTML")
        pixels = size_of(uploaded_name(self.image_url.data) or "")
        if pixels and self.size.data not in (None, *(fitting := sizes_for(pixels))):
            complain(self.size, f"the image has {pixels} pixels, so it fits {' or '.join(fitting)}")

    def preview(self) -> Creative | None:
        try:
            return msgspec.convert(self.values(), Creative)
        except msgspec.ValidationError:
            return None


def flat(creative: Creative) -> Values:
    """Its values under the names of the form's fields."""
    values: Values = msgspec.to_builtins(creative)
    kind = creative.ad_format.name
    return {"kind": kind, **values.pop(kind, {}), **values}
