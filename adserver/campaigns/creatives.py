"""Creatives: what one holds, its id across edits, and whose turn it is."""

import zlib
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from itertools import takewhile
from operator import eq
from typing import Annotated
from urllib.parse import unquote

import msgspec
from msgspec import Meta

from adserver.campaigns.formats import macros
from adserver.campaigns.formats.banner import BannerFormat
from adserver.campaigns.formats.base import AdFormat
from adserver.campaigns.formats.native import Native, NativeFormat
from adserver.campaigns.formats.video import Video, VideoFormat
from adserver.core.contract import BaseCreative
from adserver.core.fields import Identifier, Url
from adserver.inputs.urls import check_url
from adserver.inputs.validation import listed_on


class Creative(BaseCreative, frozen=True):
    """One ad of a contract, or a house ad. The field that it fills in says which format it has."""

    # Annotating a field with an `AdFormat` adds that format to FORMATS.
    html: Annotated[str, Meta(min_length=1, max_length=100_000)] | None = None
    image_url: Url | None = None
    alt: str = ""
    click_url: Url | None = None
    weight: Annotated[int, Meta(ge=1, le=1000)] = 1
    id: Identifier | None = None
    video: Annotated[Video | None, VideoFormat] = None
    native: Annotated[Native | None, NativeFormat] = None

    def __post_init__(self) -> None:
        ad_format = self.ad_format
        for key in _FIELDS_OF_FORMATS:
            if getattr(self, key) and key not in (ad_format.name, *ad_format.other_fields):
                raise ValueError(f"{key}: does not go with {ad_format.name}")

        if "size" in ad_format.other_fields and not self.size:
            raise ValueError("size: is required")
        ad_format.check(self)
        check_url("image_url", self.image_url)
        check_url("click_url", self.click_url)

    @property
    def ad_format(self) -> AdFormat:
        """The format whose field it fills in, or else the banner."""
        for ad_format in _NON_BANNERS:
            if getattr(self, ad_format.name):
                return ad_format
        return BANNER

    @property
    def size_or_format(self) -> str:
        """What reports give as its size, such as "300x250" or "video"."""
        return self.size or self.ad_format.name

    @property
    def content(self) -> tuple[object, ...]:
        """The values of all the fields that decide what it shows."""
        return tuple(getattr(self, key) for key in _FIELDS_OF_FORMATS)

    @property
    def shape(self) -> Hashable:
        return self.ad_format.name, self.ad_format.shape(self)

    def fits(self, format_key: str) -> bool:
        return self.ad_format.fits(self, format_key)

    @property
    def landing_urls(self) -> Sequence[str]:
        """Where clicks may lead: its `click_url`, or else the URLs after its tag's click macros."""
        return [self.click_url] if self.click_url else macros.landings_in(self.html or "")

    def landing_url(self, asked: str = "") -> str | None:
        """The one of `landing_urls` that is most like what a tag has put after our click URL."""
        if self.click_url:
            return self.click_url
        asked = unquote(asked)

        def common_prefix_length(url: str) -> int:
            matches = map(eq, unquote(url), asked)
            return sum(takewhile(bool, matches))

        return max(self.landing_urls, key=common_prefix_length, default=None)


BANNER = BannerFormat()
_NON_BANNERS = [kind() for kind in listed_on(Creative, AdFormat)]  # type: ignore[type-abstract]
FORMATS: dict[str, AdFormat] = {each.name: each for each in (BANNER, *_NON_BANNERS)}
_FIELDS_OF_FORMATS = [*BANNER.other_fields, *(each.name for each in _NON_BANNERS)]

# From the surest sign that two are the same creative to the weakest.
_MATCH_KEYS: list[Callable[[Creative], object]] = [
    lambda creative: (creative.content, creative.click_url),
    lambda creative: creative.content,
    lambda creative: (creative.size_or_format, creative.click_url),
]


def check_creative_ids(key: str, creatives: Sequence[Creative]) -> None:
    """Raise ValueError if two creatives have the same id. `key` names the list in the message."""
    seen = set()
    for at, creative in enumerate(creatives):
        if creative.id and creative.id in seen:
            raise ValueError(f"{key}[{at}].id: duplicate id {creative.id!r}")
        seen.add(creative.id)


def first_ids(contract_id: str, creatives: Sequence[Creative]) -> list[str]:
    """The ids of a new contract's creatives: their own, or else "<contract id>-<number>"."""
    if not any(creative.id for creative in creatives):
        return [f"{contract_id}-{number}" for number in range(1, len(creatives) + 1)]
    return carry_ids(contract_id, {}, creatives, 0)[0]


def carry_ids(
    contract_id: str, before: Mapping[str, Creative], after: Sequence[Creative], last_number: int
) -> tuple[list[str], int]:
    """The creatives' ids after an edit, and the highest number that has been given out.

    A creative with no id of its own takes that of the old one that it is most like, or else the
    next number. A number is never used again.
    """
    ids = [creative.id for creative in after]
    for match_key in _MATCH_KEYS:
        taken = set(ids)
        free: dict[object, list[str]] = {}
        for old_id, old in before.items():
            if old_id not in taken:
                free.setdefault(match_key(old), []).append(old_id)

        for at, creative in enumerate(after):
            if ids[at] is None and (alike := free.get(match_key(creative))):
                ids[at] = alike.pop(0)

    taken = set(ids)
    final_ids = []
    for chosen in ids:
        while chosen is None:
            last_number += 1
            numbered = f"{contract_id}-{last_number}"
            if numbered not in taken:
                chosen = numbered
        final_ids.append(chosen)
    return final_ids, last_number


def house_ids(creatives: Sequence[Creative]) -> list[str]:
    """The house ads' ids. They are not stored, so the default is a checksum of the content."""
    return [creative.id or f"house-{zlib.crc32(_content(creative)):08x}" for creative in creatives]


def _content(creative: Creative) -> bytes:
    if creative.ad_format is BANNER:
        return f"{creative.size} {creative.html or creative.image_url}".encode()
    return msgspec.json.encode(getattr(creative, creative.ad_format.name))


class CreativeRotation:
    """A weighted round robin over the creatives of each contract, and over the house ads."""

    def __init__(self) -> None:
        self._turns: Counter[tuple[object, ...]] = Counter()

    def next(self, owner: str, creatives: Sequence[Creative], keys: Sequence[str]) -> int | None:
        """The index of the next creative that fits one of these format keys, if any does.

        Those that fit take turns, each for as many showings as its weight.
        """
        fitting = [
            at
            for at, creative in enumerate(creatives)
            if (creative.size in keys if creative.size else any(map(creative.fits, keys)))
        ]
        if len(fitting) <= 1:
            return fitting[0] if fitting else None

        key = owner, *fitting
        turn = self._turns[key] % sum(creatives[at].weight for at in fitting)
        self._turns[key] = turn + 1
        for at in fitting:
            turn -= creatives[at].weight
            if turn < 0:
                break
        return at
