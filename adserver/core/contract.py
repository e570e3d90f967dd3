"""The terms of a contract that decide which slots it gets."""

import math
from collections.abc import Hashable, Iterable, Sequence
from datetime import datetime
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta

from adserver.core.calendar import Daypart, OpenHours, check_time_zone, open_hours
from adserver.core.fields import Identifier, Name, Record, Size, Targeting
from adserver.core.money import MAX_CPM, Cpm

Status: TypeAlias = Literal["active", "paused", "archived"]
Pacing: TypeAlias = Literal["even", "frontloaded", "asap"]
Instant: TypeAlias = Annotated[datetime, Meta(tz=True)]

MAX_IMPRESSIONS = 10**12
MAX_VALUE_RULES = 20_000  # Over all contracts, because their index grows with the square.


class BaseCreative(Record, frozen=True):
    """What allocation knows of a creative: which slots it fits. `campaigns` adds the rest."""

    size: Size | None = None

    def fits(self, format_key: str) -> bool:
        """Whether it can fill a slot that has this format key."""
        return format_key == self.size

    @property
    def shape(self) -> Hashable:
        """A value that is equal for creatives that fit the same slots."""
        return self.size


class ValueRule(Record, frozen=True):
    """A different value, as a CPM or a multiplier, for the impressions that match `targeting`."""

    targeting: Targeting
    cpm: Cpm | None = None
    multiplier: Annotated[float, Meta(ge=0, le=1000)] | None = None

    def __post_init__(self) -> None:
        if (self.cpm is None) == (self.multiplier is None):
            raise ValueError("cpm: give either cpm or multiplier")

    def apply(self, base_cpm: float) -> float:
        """The CPM of a matching impression, for a contract with this base CPM."""
        return base_cpm * (self.multiplier or 0) if self.cpm is None else self.cpm


_TERMS_OF_A_GOAL = "impressions", "cpm", "cpc", "value_rules", "shortfall_cpm", "hard_cap", "pacing"


class BaseContract(Record, frozen=True):
    """What allocation knows of a contract. `campaigns.contract.Contract` adds the rest.

    The advertiser pays for its `impressions` (n_a) most valuable impressions.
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
    creatives: Sequence[BaseCreative] = ()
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

        if self.pacing in ("even", "frontloaded") and not self.end:
            raise ValueError(f"pacing: {self.pacing!r} needs an end to spread the goal up to")
        check_time_zone("timezone", self.timezone)

    @property
    def advertiser_name(self) -> str:
        """The name of its advertiser, or its own id if it names none."""
        return self.advertiser or self.id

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
        """All of its conditions on labels: targeting, exclusions and those of value rules."""
        return [self.targeting, self.exclude, *(rule.targeting for rule in self.value_rules)]

    @property
    def flight(self) -> tuple[float, float]:
        """Its start and end in epoch seconds, each infinite if it has none."""
        return (
            self.start.timestamp() if self.start else -math.inf,
            self.end.timestamp() if self.end else math.inf,
        )

    def open_hours(self, default_timezone: str) -> OpenHours | None:
        """The hours of its dayparts, or None if it can run at any hour."""
        if not self.dayparts:
            return None
        return open_hours(self.dayparts, self.timezone or default_timezone)

    def is_paced(self, *, by_default: bool) -> bool:
        """Whether its goal is spread over its flight.

        Without a `pacing`, a contract with a goal and an end follows `by_default`, which is the
        policy's.
        """
        if self.pacing:
            return self.pacing != "asap"
        return by_default and self.end is not None and not self.share_of_voice


def count_rules(contracts: Iterable[BaseContract]) -> int:
    """How many value rules these contracts have, archived ones apart."""
    return sum(len(c.value_rules) for c in contracts if c.status != "archived")


def check_rule_count(key: str, contracts: Iterable[BaseContract]) -> None:
    """Raise ValueError, naming `key`, if these contracts have too many value rules in all."""
    if (count := count_rules(contracts)) > MAX_VALUE_RULES:
        raise ValueError(
            f"{key}: there are {count:,} value rules in all, and the limit is "
            f"{MAX_VALUE_RULES:,}; give one rule a list of labels, or send `values`"
        )
