"""The traffic model, which any policy can use: volume by time, and a sample of slots."""

from collections.abc import Iterable, Sequence
from random import Random
from typing import TypeAlias

from msgspec import Struct, field

from adserver.core.books import Books
from adserver.core.calendar import DAY, HOUR
from adserver.core.catalog import Catalog
from adserver.core.changes import SLOTS
from adserver.core.learning.sample import NOT_FOR_SALE, ROWS, SlotSample, audience_of
from adserver.core.learning.traffic import TrafficProfile
from adserver.core.matching import Offer
from adserver.core.money import MAX_CPM, MAX_MICROS, to_micros
from adserver.core.page import BasePageView
from adserver.core.quote import Quote

LONGEST_HALF_LIFE = 10 * DAY
CLOCK_JITTER = 60.0  # A clock that steps back further than this has been corrected.

_FORECAST_WEIGHT = 0.25  # What a slot of an earlier trace counts for, beside one seen live.


# A time, a page with its bids, how many it stands for, and any floors that may have hidden bids.
PastPage: TypeAlias = tuple[float | None, BasePageView, float, Sequence[float]]


class SavedTraffic(Struct):
    """The stored form of a `TrafficModel`."""

    profile: TrafficProfile = field(default_factory=TrafficProfile)
    rows: bytes = b""
    audiences: list[bytes] = []
    watched: float = 0.0
    recent_slots: float = 0.0


class TrafficModel:
    """What a node has learned of its traffic: a `profile` of its volume and a `sample` of slots.

    It ages by `watched`, the seconds that it has seen pass. A clock that jumps, or a server that is
    down for days, therefore erases nothing.
    """

    def __init__(self, saved: SavedTraffic | None = None) -> None:
        saved = saved or SavedTraffic()
        self.profile = saved.profile
        self.sample = SlotSample(saved.rows, saved.audiences)
        self.watched = saved.watched
        self.recent_slots = saved.recent_slots
        self.half_life = LONGEST_HALF_LIFE  # The sample spreads its rows over about this long.
        self._random = Random(0)
        self._counted: tuple[float, int] | None = None

    def saved(self) -> SavedTraffic:
        """The state from which the constructor makes this model again."""
        return SavedTraffic(self.profile, *self.sample.saved(), self.watched, self.recent_slots)

    def observe(self, books: Books, quote: Quote, offers: Sequence[Offer], now: float) -> None:
        """Learn from a settled page view: sample some of its slots, each with its best bid."""
        if not self._counted or not -CLOCK_JITTER < now - self._counted[0] < HOUR:
            self.count(books, now)

        for at, floor in enumerate(quote.floors):
            self.recent_slots += 1
            stride = max(1.0, 2 * self.recent_slots / ROWS)
            if self._random.random() * stride >= 1:
                continue

            if floor is None and not len(quote.candidates[at].values):
                audience = NOT_FOR_SALE
            else:
                audience = audience_of(quote.view, quote.view.slots[at], books.catalog)
            bids = [offer.price for offer in offers if offer.slot == at]
            bid = max(bids, default=MAX_MICROS if floor is None else floor)
            self.sample.add(audience, self.watched, stride, bid, hidden=not bids)

    def count(self, books: Books, now: float) -> None:
        """Bring the profile up to date from the total of slots.

        That total covers every node, whereas the sample has only this node's slots.
        """
        slots = books.totals[SLOTS]
        if self._counted:
            since, before = self._counted
            if -CLOCK_JITTER < now - since < 1e-3:
                return
            if 0 < now - since <= DAY:
                self.profile.record(since, now, max(0, slots - before))
                self.watched += now - since
                self.recent_slots *= 0.5 ** ((now - since) / self.half_life)
        self._counted = now, slots

    def prime(self, visits: Iterable[PastPage], catalog: Catalog) -> None:
        """Learn from an earlier trace, whose slots carry their bids."""
        chosen: list[tuple[bytes, float, float, bool]] = []
        seen = 0
        volume = 0.0
        counted = 0.0
        since = None
        for time, view, weight, floors in visits:
            if since is None:
                since = time
            elif time is not None and time >= since + HOUR / 4:
                if time - since <= DAY:
                    self.profile.record(since, time, volume - counted)
                since = time
                counted = volume

            for at, slot in enumerate(view.slots):
                # Reservoir sampling, into half of the sample's rows.
                place = seen if seen < ROWS // 2 else self._random.randrange(seen + 1)
                if place < ROWS // 2:
                    cpm = slot.bid or (floors[at] if floors else 0)
                    bid = to_micros(min(cpm, MAX_CPM))
                    row = audience_of(view, slot, catalog), weight, bid, not slot.bid
                    chosen[place : place + 1] = [row]
                seen += 1
                volume += weight

        for audience, weight, price, hidden in chosen:
            weight *= _FORECAST_WEIGHT * seen / len(chosen)
            self.sample.add(audience, self.watched, weight, price, hidden)
