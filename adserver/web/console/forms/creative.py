"""One creative's part of the contract form: a banner, a video or a native ad."""

import msgspec
from wtforms import FieldList, Form, FormField

from adserver.campaigns.creatives import Creative
from adserver.campaigns.formats.banner import BannerFormat
from adserver.campaigns.formats.native import Native, NativeFormat
from adserver.campaigns.formats.video import MediaFile, Video, VideoFormat
from adserver.campaigns.images import MAX_IMAGE_BYTES, size_of, sizes_for
from adserver.web.api.images import uploaded_name
from adserver.web.console.forms.checks import add_error, check_all, check_each
from adserver.web.console.forms.fields import (
    Hidden,
    Number,
    Size,
    Text,
    TextArea,
    Upload,
    UrlField,
    Values,
    WholeNumber,
    values_of,
    without_blanks,
)

# The formats that the form has fields for. It leaves creatives of any other as they are.
FORMAT_NAMES = BannerFormat.name, VideoFormat.name, NativeFormat.name


class _FileForm(Form):
    """One media file of a video creative."""

    url = UrlField("File's address")
    type = Text("Type", description="Such as video/mp4.")
    width = WholeNumber("Width")
    height = WholeNumber("Height")
    bitrate = WholeNumber("Bit rate", description="Optional, in kbit/s.")


class CreativeForm(Form):
    """The fields of one creative. `kind` is its format, which says which of the others count."""

    kind = Hidden()
    upload = Upload(
        "Upload an image", description=f"PNG, JPEG, GIF or WebP, up to {MAX_IMAGE_BYTES >> 20} MB."
    )
    image_url = UrlField(
        "Image address", description="Filled in by an upload, or hosted elsewhere."
    )
    size = Size("Size", description="As in 300x250. If empty, the upload's own.")
    alt = Text("Alternative text", description="For readers who cannot see the image.")
    html = TextArea("HTML", description="Runs in a sandbox. ${CLICK_URL} becomes the tracked link.")
    click_url = UrlField("Click address", description="Where a click leads.")
    weight = WholeNumber("Weight", description="Its turns among those that fit a slot. 1 if empty.")
    id = Text("Name in reports", description="Optional.")

    duration = Number("Duration", description="In seconds.")
    skip_after = WholeNumber("Skippable after", description="Optional, in seconds.")
    vast_url = UrlField("VAST address", description="An agency's tag, in place of files.")
    files = FieldList(FormField(_FileForm), max_entries=16)

    title = Text("Title")
    body = TextArea("Text")
    sponsor = Text("Sponsor", description="Shown as who paid for it.")
    cta = Text("Call to action", description="Such as “Book now”.")
    icon_url = UrlField("Icon address")

    def values(self) -> Values:
        """The creative as the API's JSON has it, or nothing if it was added and left blank."""
        values = values_of(self, "click_url", "weight", "id", "alt")
        if self.kind.data == VideoFormat.name:
            files = [without_blanks(entry.form.data) for entry in self.files]
            video = values_of(self, "duration", "skip_after", "vast_url")
            video |= without_blanks({"files": [file for file in files if file]})
            return values | without_blanks({"video": video})
        if self.kind.data == NativeFormat.name:
            native = values_of(self, *Native.__struct_fields__)
            return values | without_blanks({"native": native})
        return values | values_of(self, "size", "html", "image_url")

    def check(self) -> None:
        """Check the creative by its format's rules, and put each error beside its field."""
        values = self.values()
        if not values:
            return

        if self.kind.data == VideoFormat.name:
            self._check_video(values.get("video", {}))
        elif self.kind.data == NativeFormat.name:
            check_all(self, values.get("native", {}), Native)
        elif not self.upload.errors:
            self._check_banner(values)
        check_all(self, values, Creative)

    def _check_video(self, video: Values) -> None:
        for entry in self.files:
            if file := without_blanks(entry.form.data):
                check_all(entry.form, file, MediaFile)
        check_each(self, video, Video)

        has_one_source = ("files" in video) != ("vast_url" in video)
        if not has_one_source and not any(entry.errors for entry in self.files):
            add_error(self.vast_url, "give either this or a file, and not both")

    def _check_banner(self, values: Values) -> None:
        if "html" not in values and "image_url" not in values and not self.image_url.errors:
            add_error(self.upload, "choose an image, or give its address, or HTML")

        pixels = size_of(uploaded_name(self.image_url.data) or "")
        if not pixels or self.size.data is None:
            return
        fitting = sizes_for(pixels)
        if self.size.data not in fitting:
            add_error(
                self.size, f"the image has {pixels} pixels, so it fits {' or '.join(fitting)}"
            )

    def preview(self) -> Creative | None:
        """The creative as it is typed so far, or None if it is not yet a valid one."""
        try:
            return msgspec.convert(self.values(), Creative)
        except msgspec.ValidationError:
            return None


def field_values(creative: Creative) -> Values:
    """A creative's values under the names of the form's fields."""
    values: Values = msgspec.to_builtins(creative)
    kind = creative.ad_format.name
    of_format = values.pop(kind, {})
    return {"kind": kind, **of_format, **values}
