"""Video and native: what a creative holds, what a slot asks for, and whether the two fit.

Eligibility knows a slot only by its format keys: a size such as "300x250", or a `key` from here.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, convert

from adserver.core.fields import MEDIA_TYPE_PATTERN, Name, Record, Url, check_url

BANNER, VIDEO, NATIVE = "banner", "video", "native"
LONGEST_VIDEO = 3600
DEFAULT_SKIP_AFTER = 5

Format: TypeAlias = Literal["banner", "video", "native"]
MediaType: TypeAlias = Annotated[str, Meta(max_length=64, pattern=MEDIA_TYPE_PATTERN)]
Pixels: TypeAlias = Annotated[int, Meta(ge=1, le=9999)]
Seconds: TypeAlias = Annotated[int, Meta(ge=0, le=LONGEST_VIDEO)]
Asset: TypeAlias = Literal["body", "image_url", "sponsor", "cta", "icon_url"]
Line: TypeAlias = Annotated[str, Meta(min_length=1, max_length=300)]


class MediaFile(Record, frozen=True):
    url: Url
    type: MediaType
    width: Pixels
    height: Pixels
    bitrate: Annotated[int, Meta(ge=1, le=1_000_000)] | None = None  # In kbit/s.

    def __post_init__(self) -> None:
        check_url("url", self.url)


class Video(Record, frozen=True):
    """A linear ad: its own `files`, or the `vast_url` of an agency's server."""

    duration: Annotated[float, Meta(gt=0, le=LONGEST_VIDEO)]
    files: Annotated[tuple[MediaFile, ...], Meta(max_length=16)] = ()
    vast_url: Url | None = None
    skip_after: Seconds | None = None

    def __post_init__(self) -> None:
        if bool(self.files) == (self.vast_url is not None):
            raise ValueError("files: give either files or vast_url")
        check_url("vast_url", self.vast_url)


class Native(Record, frozen=True):
    """Plain text and images, which the publisher lays out."""

    title: Line
    body: Annotated[str, Meta(max_length=2000)] | None = None
    image_url: Url | None = None
    sponsor: Line | None = None
    cta: Line | None = None
    icon_url: Url | None = None

    def __post_init__(self) -> None:
        check_url("image_url", self.image_url)
        check_url("icon_url", self.icon_url)


class VideoSlot(Record, frozen=True):
    """`skippable` is True if every ad must be, False if none may be, and None to let ads choose."""

    min_duration: Seconds = 0
    max_duration: Annotated[int, Meta(ge=1, le=LONGEST_VIDEO)] | None = None
    skippable: bool | None = None
    skip_after: Seconds | None = None
    mimes: Annotated[Sequence[MediaType], Meta(max_length=16)] = ()
    width: Pixels | None = None
    height: Pixels | None = None
    start_delay: Annotated[int, Meta(ge=-2, le=86_400)] | None = None  # As in OpenRTB.
    plcmt: Annotated[int, Meta(ge=1, le=4)] | None = None  # Likewise.
    pod: Name | None = None  # Shared by the slots of one ad break.

    def __post_init__(self) -> None:
        if self.max_duration is not None and self.max_duration < self.min_duration:
            raise ValueError(f"max_duration: is under min_duration ({self.min_duration})")
        if self.skip_after is not None and self.skippable is False:
            raise ValueError("skip_after: does not go with a slot that is not skippable")

    @property
    def key(self) -> str:
        """All that decides which creatives fit, such as "video:0-30:noskip:video/mp4"."""
        lengths = f"{self.min_duration}-{self.max_duration or ''}"
        parts = lengths if lengths != "0-" else "", "noskip" * (self.skippable is False)
        return ":".join((VIDEO, *parts, ",".join(self.mimes).lower())).rstrip(":")

    @property
    def skip_offset(self) -> int | None:
        """After how many seconds the viewer may skip any ad."""
        if self.skip_after is None and self.skippable:
            return DEFAULT_SKIP_AFTER
        return self.skip_after

    def allows_duration(self, seconds: float) -> bool:
        """To the nearest second, since a "30-second" spot often runs for 30.03."""
        return self.min_duration <= int(seconds + 0.5) <= (self.max_duration or LONGEST_VIDEO)

    def plays(self, media_type: str) -> bool:
        return not self.mimes or media_type.lower() in map(str.lower, self.mimes)

    def takes(self, video: Video) -> bool:
        return (
            self.allows_duration(video.duration)
            and (self.skippable is not False or video.skip_after is None)
            and (not video.files or any(self.plays(file.type) for file in video.files))
        )


class NativeSlot(Record, frozen=True):
    """`required` lists what an ad must have besides its title."""

    required: Annotated[Sequence[Asset], Meta(max_length=8)] = ()

    @property
    def key(self) -> str:
        return f"{NATIVE}:{','.join(sorted(set(self.required)))}".rstrip(":")

    def takes(self, ad: object) -> bool:
        return all(getattr(ad, asset) for asset in self.required)


@lru_cache(maxsize=1024)
def slot_of_key(key: str) -> VideoSlot | NativeSlot | None:
    """The inverse of `key`. None for a size, and a ValidationError or ValueError for a bad key."""
    kind, first, skipping, mimes = [*key.split(":"), "", "", ""][:4]
    if kind == NATIVE:
        return convert({"required": first.split(",") if first else ()}, NativeSlot)
    if kind != VIDEO:
        return None
    shortest, _, longest = first.partition("-")
    fields = {
        "min_duration": int(shortest or 0),
        "max_duration": int(longest) if longest else None,
        "skippable": False if skipping else None,
        "mimes": mimes.split(",") if mimes else (),
    }
    return convert(fields, VideoSlot)
