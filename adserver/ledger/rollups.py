"""Sums by day and by hour, which outlive the raw events.

An hour's hold revenue by source. A day's are named `measure/source/name`, and its details, which
are many more and read less often, by a measure and all of DIMENSIONS, joined by tabs.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import UTC, date, datetime
from typing import Literal, TypeAlias, get_args
from zoneinfo import ZoneInfo

from adserver.core.changes import Changes
from adserver.core.money import Micros
from adserver.ledger.sale import Sale

Playback: TypeAlias = Literal[
    "start", "first_quartile", "midpoint", "third_quartile", "complete", "skip", "error"
]
Count: TypeAlias = Literal["impressions", "rendered", "viewable", "clicks"] | Playback

VIDEO_COUNTS: tuple[Playback, ...] = get_args(Playback)
DIMENSIONS = "source", "name", "creative", "slot", "size", "bidder", "deal"  # New ones go last.
OTHER = "(other)"
MOST_LABELS = 200  # Of slots, of exchanges' sizes and of bidders, for each day and process.


def day_period(day: date) -> str:
    return f"day/{day.isoformat()}"


def detail_period(day: date) -> str:
    return f"detail/{day.isoformat()}"


def hour_period(time: float) -> str:
    return f"hour/{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H}"


def read_detail(key: str) -> tuple[str, dict[str, str]]:
    measure, *labels = key.split("\t")
    return measure, dict.fromkeys(DIMENSIONS, "") | dict(zip(DIMENSIONS, labels, strict=False))


class _LabelQuota:
    """Strangers choose these, so only so many get sums of their own."""

    def __init__(self) -> None:
        self.uses: Counter[str] = Counter()
        self.always: frozenset[str] = frozenset()

    def admit(self, label: str) -> str:
        if label in self.always or not label:
            return label
        if label in self.uses or len(self.uses) < MOST_LABELS:
            self.uses[label] += 1
            return label
        return OTHER

    def begin_day(self) -> None:
        """The busiest keep their places, so that a flood at midnight cannot push them out."""
        busiest = self.uses.most_common(MOST_LABELS // 2)
        self.uses = Counter({label: 0 for label, uses in busiest if uses})


class RollupWriter:
    def __init__(self, timezone: str) -> None:
        self.zone = ZoneInfo(timezone)
        self._minute = -1.0
        self._date = date.min
        self._labels = {name: _LabelQuota() for name in ("slot", "size", "bidder")}

    def day_of(self, time: float) -> date:
        return datetime.fromtimestamp(time, self.zone).date()

    def always_keep(self, slot_ids: Iterable[str]) -> None:
        self._labels["slot"].always = frozenset(slot_ids)

    def recall(self, day: date, details: Mapping[str, int]) -> None:
        """Take up the labels of a stored day, so that a restart makes no room for more."""
        self._begin(day)
        for key, amount in details.items():
            measure, labels = read_detail(key)
            for name, known in self._labels.items():
                if measure == "impressions" and known.admit(labels[name]) in known.uses:
                    known.uses[labels[name]] += amount - 1

    def add(
        self, changes: Changes, now: float, sale: Sale, *counts: Count, gain: Micros = 0
    ) -> None:
        if now // 60 != self._minute:
            self._follow(now)
        source, labels = sale.source, self._labels
        creative, size, bidder = sale.creative, sale.size, ""
        if source == "exchange":  # Bidders' creatives are countless, so only events name them.
            creative, size = "", labels["size"].admit(size)
            bidder = labels["bidder"].admit(sale.bidder)
        slot = labels["slot"].admit(sale.slot)
        brief = f"/{source}/{sale.name}"
        detail = f"\t{source}\t{sale.name}\t{creative}\t{slot}\t{size}\t{bidder}"
        if sale.deal:  # Only those in the configuration, so they are few.
            detail += f"\t{sale.deal}"
        amounts: dict[str, int] = dict.fromkeys(counts, 1)
        if gain:
            amounts["revenue"] = gain
            _add(changes, self._hour, source, gain)
        for period, suffix in ((self._day, brief), (self._detail, detail)):
            sums = changes.rollups.setdefault(period, {})
            for measure, amount in amounts.items():
                name = measure + suffix
                sums[name] = sums.get(name, 0) + amount

    def adjust(self, changes: Changes, now: float, contract_id: str, amount: Micros) -> None:
        """Revenue that no one impression brought."""
        day = self.day_of(now)
        _add(changes, day_period(day), f"revenue/contract/{contract_id}", amount)
        _add(changes, detail_period(day), f"revenue\tcontract\t{contract_id}", amount)
        _add(changes, hour_period(now), "contract", amount)

    def _follow(self, now: float) -> None:
        self._minute, day = now // 60, self.day_of(now)
        self._day, self._detail, self._hour = day_period(day), detail_period(day), hour_period(now)
        self._begin(day)

    def _begin(self, day: date) -> None:
        # A page that began before midnight may be booked after one that began after it.
        if (day - self._date).days not in (0, -1):
            self._date = day
            for labels in self._labels.values():
                labels.begin_day()


def _add(changes: Changes, period: str, name: str, amount: int) -> None:
    sums = changes.rollups.get(period) or changes.rollups.setdefault(period, {})
    sums[name] = sums.get(name, 0) + amount
