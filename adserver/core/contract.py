"""What an advertiser has signed for."""

import math
from collections.abc import Iterable, Sequence
from datetime import datetime, time
from typing import Annotated, Literal, TypeAlias, get_args
from zoneinfo import ZoneInfo

from msgspec import Meta

from adserver.core.fields import (
    Identifier,
    Name,
    Record,
    Size,
    Targeting,
    Url,
    check_time_zone,
    check_url,
)
from adserver.core.media import NATIVE, VIDEO, Native, NativeSlot, Video, VideoSlot, slot_of_key
from adserver.core.money import MAX_CPM, Cpm

Weekday: TypeAlias = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
Status: TypeAlias = Literal["active", "paused", "archived"]
Pacing: TypeAlias = Literal["even", "frontloaded", "asap"]
Instant: TypeAlias = Annotated[datetime, Meta(tz=True)]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)

MAX_IMPRESSIONS = 10**12
MAX_VALUE_RULES = 20_000  # Over all contracts, because their index grows with the square.


class Creative(Record, frozen=True):
    """A banner, with a `size` and `html` or `image_url`; or else a `video`, or a `native` ad."""

    size: Size | None = None
    html: Annotated[str, Meta(min_length=1, max_length=100_000)] | None = None
    image_url: Url | None = None
    alt: str = ""
    click_url: Url | None = None
    weight: Annotated[int, Meta(ge=1, le=1000)] = 1
    id: Identifier | None = None
    video: Video | None = None
    native: Native | None = None

    def __post_init__(self) -> None:
        if self.video or self.native:
            for key in ("size", "html", "image_url", "native"):
                if key != self.format and getattr(self, key):
                    raise ValueError(f"{key}: does not go with {self.format}")
        elif not self.size:
            raise ValueError("size: is required")
        elif (self.html is None) == (self.image_url is None):
            raise ValueError("html: give either html or image_url")
        check_url("image_url", self.image_url)
        check_url("click_url", self.click_url)

    @property
    def format(self) -> str:
        """Its size, or "video" or "native"."""
        return self.size or (VIDEO if self.video else NATIVE)

    def fits(self, key: str) -> bool:
        """Whether it can fill a slot that has this format key."""
        if self.size:
            return key == self.size
        slot = slot_of_key(key)
        if isinstance(slot, VideoSlot):
            return self.video is not None and slot.takes(self.video)
        return isinstance(slot, NativeSlot) and self.native is not None and slot.takes(self.native)


def check_creative_ids(key: str, creatives: Sequence[Creative]) -> None:
    seen = set()
    for at, creative in enumerate(creatives):
        if creative.id and creative.id in seen:
            raise ValueError(f"{key}[{at}].id: duplicate id {creative.id!r}")
        seen.add(creative.id)


class ValueRule(Record, frozen=True):
    """Another value for the impressions that match `targeting`."""

    targeting: Targeting
    cpm: Cpm | None = None
    multiplier: Annotated[float, Meta(ge=0, le=1000)] | None = None

    def __post_init__(self) -> None:
        if (self.cpm is None) == (self.multiplier is None):
            raise ValueError("cpm: give either cpm or multiplier")

    def apply(self, base_cpm: float) -> float:
        return base_cpm * (self.multiplier or 0) if self.cpm is None else self.cpm


class Daypart(Record, frozen=True):
    """Local hours on some weekdays. An `end` at or before `start` falls on the next day."""

    days: Annotated[Sequence[Weekday], Meta(min_length=1)] = WEEKDAYS
    start: str = "00:00"
    end: str = "24:00"

    def __post_init__(self) -> None:
        _minute_of_day("start", self.start)
        _minute_of_day("end", self.end)

    def spans(self) -> list[tuple[int, int]]:
        """Each opening, as its minute of the week and its length in minutes."""
        start, end = _minute_of_day("start", self.start), _minute_of_day("end", self.end)
        length = end - start if start < end else end + 24 * 60 - start
        return [(WEEKDAYS.index(day) * 24 * 60 + start, length) for day in self.days]

    def covers(self, local: datetime) -> bool:
        start, end = _minute_of_day("start", self.start), _minute_of_day("end", self.end)
        minute = local.hour * 60 + local.minute
        today = WEEKDAYS[local.weekday()] in self.days
        if start < end:
            return today and start <= minute < end
        yesterday = WEEKDAYS[local.weekday() - 1] in self.days
        return (today and minute >= start) or (yesterday and minute < end)


def _minute_of_day(key: str, text: str) -> int:
    if key == "end" and text == "24:00":
        return 24 * 60
    try:
        clock = time.fromisoformat(text)
    except ValueError:
        clock = None
    if clock is None or clock.second or clock.tzinfo:
        raise ValueError(f'{key}: {text!r} is not a time of day such as "08:30"')
    return clock.hour * 60 + clock.minute


class FrequencyCap(Record, frozen=True):
    """At most `impressions` for one user in the `seconds` after the first of them."""

    impressions: Annotated[int, Meta(ge=1, le=1_000_000)]
    seconds: Annotated[int, Meta(ge=1, le=366 * 86_400)] = 86_400


_TERMS_OF_A_GOAL = "impressions", "cpm", "cpc", "value_rules", "shortfall_cpm", "hard_cap", "pacing"


class Contract(Record, frozen=True):
    """The advertiser pays for its `impressions` (n_a) most valuable impressions.

    A sponsorship has a `share_of_voice` and a `flat_fee` instead, and its `impressions` read 0.
    """

    id: Identifier
    impressions: Annotated[int, Meta(ge=1, le=MAX_IMPRESSIONS)] = 0
    cpm: Cpm | None = None
    cpc: Cpm | None = None
    click_rate: Annotated[float, Meta(gt=0, le=1)] | None = None
    shortfall_cpm: Cpm = 0.0
    advertiser: Name | None = None
    category: Name | None = None
    status: Status = "active"
    start: Instant | None = None
    end: Instant | None = None
    timezone: str | None = None
    dayparts: Sequence[Daypart] = ()
    targeting: Targeting = {}
    exclude: Targeting = {}
    value_rules: Sequence[ValueRule] = ()
    hard_cap: bool = False
    frequency_cap: FrequencyCap | None = None
    creatives: Sequence[Creative] = ()
    pacing: Pacing | None = None
    share_of_voice: Annotated[float, Meta(gt=0, le=1)] | None = None
    flat_fee: Annotated[float, Meta(ge=0, le=1e9)] | None = None
    roadblock: bool = False

    def __post_init__(self) -> None:
        if self.share_of_voice:
            for key in _TERMS_OF_A_GOAL:
                if getattr(self, key):
                    raise ValueError(f"{key}: does not go with share_of_voice")
        elif self.flat_fee is not None or self.roadblock:
            raise ValueError("share_of_voice: is required with flat_fee or roadblock")
        elif not self.impressions:
            raise ValueError("impressions: is required")
        elif (self.cpm is None) == (self.cpc is None):
            raise ValueError("cpm: give either cpm, or cpc with click_rate")
        if (self.cpc is None) != (self.click_rate is None):
            raise ValueError("click_rate: cpc and click_rate go together")
        if self.start and self.end and self.end <= self.start:
            raise ValueError(f"end: must be after start ({self.start.isoformat()})")
        if self.base_cpm > MAX_CPM:
            raise ValueError(f"cpc: comes to a CPM above {MAX_CPM:,}")
        if any(rule.apply(self.base_cpm) > MAX_CPM for rule in self.value_rules):
            raise ValueError(f"value_rules: a multiplier comes to a CPM above {MAX_CPM:,}")
        check_creative_ids("creatives", self.creatives)
        if self.pacing in ("even", "frontloaded") and not self.end:
            raise ValueError(f"pacing: {self.pacing!r} needs an end to spread the goal up to")
        check_time_zone("timezone", self.timezone)

    @property
    def capacity(self) -> int:
        """How many impressions its account has room for."""
        return self.impressions or MAX_IMPRESSIONS

    @property
    def base_cpm(self) -> float:
        """The value (w) of an impression that no rule and no request prices."""
        if self.cpm is not None:
            return self.cpm
        return (self.cpc or 0) * (self.click_rate or 0) * 1000

    @property
    def conditions(self) -> list[Targeting]:
        """All that it looks at in a page's labels."""
        return [self.targeting, self.exclude, *(rule.targeting for rule in self.value_rules)]

    @property
    def flight(self) -> tuple[float, float]:
        """Start and end in epoch seconds; infinite where open."""
        return (
            self.start.timestamp() if self.start else -math.inf,
            self.end.timestamp() if self.end else math.inf,
        )

    def is_paced(self, *, by_default: bool) -> bool:
        if self.pacing:
            return self.pacing != "asap"
        return by_default and self.end is not None and not self.share_of_voice

    def in_daypart(self, now: float, default_zone: str) -> bool:
        if not self.dayparts:
            return True
        local = datetime.fromtimestamp(now, ZoneInfo(self.timezone or default_zone))
        return any(daypart.covers(local) for daypart in self.dayparts)


def count_rules(contracts: Iterable[Contract]) -> int:
    return sum(len(c.value_rules) for c in contracts if c.status != "archived")


def check_rule_count(key: str, contracts: Iterable[Contract]) -> None:
    if (count := count_rules(contracts)) > MAX_VALUE_RULES:
        raise ValueError(
            f"{key}: there are {count:,} value rules in all, and the limit is "
            f"{MAX_VALUE_RULES:,}; give one rule a list of labels, or send `values`"
        )
