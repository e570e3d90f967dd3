"""Roll-ups: sums by day and by hour, which outlive the raw events.

They are stored in three kinds of period:

- An hour holds revenue by source.
- A day holds sums named `measure/source/name`.
- A day's details are many more, and read less often. Each is named by a measure, the source, the
  name and each stored dimension's label, joined by tabs.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import UTC, date, datetime
from typing import Literal, Protocol, TypeAlias, get_args

from adserver.core.calendar import day_of, zone_named
from adserver.core.changes import Changes
from adserver.core.money import Micros
from adserver.ledger.sale import Sale, Source

Playback: TypeAlias = Literal[
    "start", "first_quartile", "midpoint", "third_quartile", "complete", "skip", "error"
]
Count: TypeAlias = Literal["impressions", "rendered", "viewable", "clicks"] | Playback
VIDEO_COUNTS: tuple[Playback, ...] = get_args(Playback)

OTHER = "(other)"
MOST_LABELS = 200  # Of each dimension whose labels strangers choose, for each day and process.

# In a detail's name, these labels have fixed places. Any other follows them as `dimension=label`.
_BY_PLACE = "creative", "slot", "size", "bidder", "deal"


class StoredDimension(Protocol):
    """A report dimension whose label is stored with each sale. `accounts.dimensions` has them."""

    @property
    def name(self) -> str: ...

    @property
    def capped_for(self) -> Collection[Source]: ...

    def of_sale(self, sale: Sale) -> str: ...


def day_period(day: date) -> str:
    """The name under which a day's sums by source and name are stored."""
    return f"day/{day.isoformat()}"


def detail_period(day: date) -> str:
    """The name under which a day's details are stored."""
    return f"detail/{day.isoformat()}"


def hour_period(time: float) -> str:
    """The name under which an hour's revenue is stored."""
    return f"hour/{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H}"


def read_labels(key: str) -> tuple[str, str, dict[str, str]]:
    """The source, the name and the labels by dimension, from a detail's name after its measure."""
    source, name, *stored = key.split("\t")
    labels = dict(zip(_BY_PLACE, stored, strict=False))
    for named in stored[len(_BY_PLACE) :]:
        dimension, _, label = named.partition("=")
        labels[dimension] = label
    return source, name, labels


class _LabelQuota:
    """The labels of one dimension that get sums of their own today."""

    def __init__(self) -> None:
        self.uses: Counter[str] = Counter()
        self.always: frozenset[str] = frozenset()

    def admit(self, label: str) -> str:
        """The label itself if there is room for it, or else OTHER."""
        if label in self.always or not label:
            return label
        if label in self.uses or len(self.uses) < MOST_LABELS:
            self.uses[label] += 1
            return label
        return OTHER

    def begin_day(self) -> None:
        """Make room for a new day's labels.

        The busiest stay, so that a flood at midnight cannot push them out.
        """
        busiest = self.uses.most_common(MOST_LABELS // 2)
        self.uses = Counter({label: 0 for label, uses in busiest if uses})


class RollupWriter:
    """The writer of the roll-ups. Each method adds to the `Changes` of a commit."""

    def __init__(self, timezone: str, dimensions: Sequence[StoredDimension]) -> None:
        self.zone = zone_named(timezone)
        by_name = {dimension.name: dimension for dimension in dimensions}
        self._by_place = [by_name.pop(name) for name in _BY_PLACE]
        self._by_name = list(by_name.values())
        self._quotas = {each.name: _LabelQuota() for each in dimensions if each.capped_for}
        self._minute = -1.0
        self._date = date.min

    def day_of(self, time: float) -> date:
        """The site's local day at this time."""
        return day_of(time, self.zone)

    def always_keep(self, slot_ids: Iterable[str]) -> None:
        """Give these slots sums of their own, however many others there are."""
        self._quotas["slot"].always = frozenset(slot_ids)

    def recall(self, day: date, details: Mapping[str, int]) -> None:
        """Take up the labels of a stored day, so that a restart makes no room for more."""
        self._begin(day)
        for key, amount in details.items():
            measure, _, rest = key.partition("\t")
            if measure != "impressions":
                continue
            _, _, labels = read_labels(rest)
            for name, quota in self._quotas.items():
                label = labels.get(name, "")
                if quota.admit(label) in quota.uses:
                    quota.uses[label] += amount - 1  # `admit` has counted one.

    def add(
        self, changes: Changes, now: float, sale: Sale, *counts: Count, gain: Micros = 0
    ) -> None:
        """Add 1 to each of `counts` for a sale, and the `gain` that it booked to its revenue."""
        self._set_periods(now)
        amounts: dict[str, int] = dict.fromkeys(counts, 1)
        if gain:
            amounts["revenue"] = gain

        day_suffix = f"/{sale.source}/{sale.name}"
        for period, suffix in ((self._day, day_suffix), (self._detail, self._detail_suffix(sale))):
            sums = changes.rollups.setdefault(period, {})
            for measure, amount in amounts.items():
                name = measure + suffix
                sums[name] = sums.get(name, 0) + amount

    def add_to_hour(self, changes: Changes, now: float, source: Source, earned: Micros) -> None:
        """Add to an hour's revenue. An hour names no contract, so it takes only what is billed."""
        if earned:
            is_current = now // 60 == self._minute
            period = self._hour if is_current else hour_period(now)
            _add(changes, period, source, earned)

    def adjust(self, changes: Changes, now: float, contract_id: str, amount: Micros) -> None:
        """Add revenue that no one impression brought to a contract's day."""
        day = self.day_of(now)
        _add(changes, day_period(day), f"revenue/contract/{contract_id}", amount)
        _add(changes, detail_period(day), f"revenue\tcontract\t{contract_id}", amount)

    def _detail_suffix(self, sale: Sale) -> str:
        parts = ["", sale.source, sale.name]
        for dimension in self._by_place:
            parts.append(self._label(dimension, sale))
        for dimension in self._by_name:
            if label := self._label(dimension, sale):
                parts.append(f"{dimension.name}={label}")
        return "\t".join(parts).removesuffix("\t")  # Most sales have no deal, which comes last.

    def _label(self, dimension: StoredDimension, sale: Sale) -> str:
        label = dimension.of_sale(sale)
        if label and sale.source in dimension.capped_for:
            return self._quotas[dimension.name].admit(label)
        return label

    def _set_periods(self, now: float) -> None:
        """Name the periods that `now` falls in. The names are worked out once a minute."""
        if now // 60 == self._minute:
            return
        day = self.day_of(now)
        self._minute = now // 60
        self._day = day_period(day)
        self._detail = detail_period(day)
        self._hour = hour_period(now)
        self._begin(day)

    def _begin(self, day: date) -> None:
        # A page that began before midnight may be booked after one that began after it.
        if (day - self._date).days not in (0, -1):
            self._date = day
            for quota in self._quotas.values():
                quota.begin_day()


def _add(changes: Changes, period: str, name: str, amount: int) -> None:
    sums = changes.rollups.setdefault(period, {})
    sums[name] = sums.get(name, 0) + amount
