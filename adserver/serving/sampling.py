"""This node's part of the traffic sample, and the upkeep that keeps the stored one in bounds."""

import asyncio
import math
import os
from collections.abc import Mapping, Sequence
from heapq import heappush, heapreplace
from random import Random
from typing import Any

from msgspec.structs import replace

from adserver.campaigns.inventory import PageView
from adserver.config import Config
from adserver.core.matching import Offer
from adserver.core.money import Micros, to_cpm, to_micros
from adserver.demand.header_bids import best_header_bid
from adserver.ledger import traffic_sample
from adserver.ledger.store.base import Store
from adserver.ledger.traffic_sample import HOUR_SECONDS, KIND, SampledPage, SampleHour, SampleRow

_LARGEST_SHAPE = 32_768  # In bytes. A larger page is counted, and not kept.
_SETTLED_HOURS = 2  # No node still writes to an hour that began this long ago.
_MERGED_AT_ONCE = 200


class _OpenHour:
    """This node's sample of one hour: the page views that drew the lowest random lots."""

    def __init__(self) -> None:
        # A clock may come back to an hour, which must not overwrite what that hour had.
        self.writer = os.urandom(6).hex()
        self.seen = 0
        self.saved = 0
        self.kept: list[tuple[float, SampleRow]] = []  # A heap, with the highest lot first.
        self.threshold = 1.0  # What a lot has to be under.


class TrafficSampler:
    """The keeper of a random sample of each hour's page views, for forecasts and diagnosis.

    Cancelling its coroutines loses nothing.
    """

    def __init__(self, store: Store, config: Config) -> None:
        self.config = config
        self._store = store
        self._draw = Random().random  # Its own, since a host application may seed the shared one.
        self._hours: dict[int, _OpenHour] = {}
        self._tidied: int | None = None
        self._saving = asyncio.Lock()

    def observe(
        self,
        view: PageView,
        floors: Sequence[Micros | None],
        offers: Sequence[Offer],
        now: float,
        identified: bool,
    ) -> None:
        """Count a page view, and keep it if its lot is among the hour's lowest.

        On a busy site nearly every page view costs one random number, and no more.
        """
        settings = self.config.sample
        if not settings.enabled:
            return

        number = int(now // HOUR_SECONDS)
        hour = self._hours.get(number) or self._hours.setdefault(number, _OpenHour())
        hour.seen += 1
        lot = self._draw()
        if lot >= hour.threshold:
            return

        shape = _shape(view, identified)
        if len(shape) > _LARGEST_SHAPE:
            return
        row = SampleRow(lot, int(now % HOUR_SECONDS), shape, *self._prices(view, floors, offers))
        if len(hour.kept) < settings.pages_per_hour:
            heappush(hour.kept, (-lot, row))
        else:
            heapreplace(hour.kept, (-lot, row))
        if len(hour.kept) >= settings.pages_per_hour:
            hour.threshold = -hour.kept[0][0]

    async def save(self, now: float) -> None:
        """Store each hour's sample that has changed, and forget the hours that are over."""
        async with self._saving:
            most = self.config.sample.pages_per_hour
            for number, hour in list(self._hours.items()):
                seen = hour.seen
                if seen > hour.saved:
                    rows = traffic_sample.lowest((row for _, row in hour.kept), most)
                    piece = SampleHour({hour.writer: seen}, rows)
                    body = await asyncio.to_thread(bytes, piece)
                    await self._store.put_documents(KIND, {f"{number}/{hour.writer}": body})
                    hour.saved = seen
                if number != now // HOUR_SECONDS and hour.saved == hour.seen:
                    del self._hours[number]

    async def documents(self, now: float) -> dict[str, bytes]:
        """The stored sample of all nodes, with this one's part up to date."""
        await self.save(now)
        _, documents = await self._store.documents(KIND)
        return recent(documents, self.config, now)

    async def tidy(self, now: float) -> None:
        """Once an hour: drop what is too old, and merge the pieces of each past hour."""
        number = int(now // HOUR_SECONDS)
        if number != self._tidied:
            _, documents = await self._store.documents(KIND)
            if edits := await asyncio.to_thread(self._tidying_edits, documents, number):
                await self._store.put_documents(KIND, edits)
            self._tidied = number

    def _tidying_edits(
        self, documents: Mapping[str, bytes], current: int
    ) -> dict[str, bytes | None]:
        settings = self.config.sample
        edits: dict[str, bytes | None] = {}
        for number, names in traffic_sample.by_hour(documents).items():
            if number < current - 24 * settings.days:
                edits |= dict.fromkeys(names)
            elif len(names) > 1 and number <= current - _SETTLED_HOURS:
                pieces = map(documents.__getitem__, names)
                whole = traffic_sample.merged(pieces, settings.pages_per_hour)
                edits |= dict.fromkeys(names)
                # Under a new id, so that two nodes that do this at once only leave a copy.
                edits[f"{number}/{os.urandom(6).hex()}"] = bytes(whole)
                if len(edits) >= _MERGED_AT_ONCE:
                    break
        return edits

    def _prices(
        self, view: PageView, sent: Sequence[Micros | None], offers: Sequence[Offer]
    ) -> tuple[list[float], list[float | None]]:
        """Each slot's floor and best bid as CPMs, with None for a bid that is not known."""
        config = self.config
        floors = list[float]()
        bids = list[float | None]()
        for at, (slot, floor) in enumerate(zip(view.slots, sent, strict=True)):
            known = [offer.price for offer in offers if offer.slot == at]
            if slot.bid is not None:
                known.append(to_micros(slot.bid))
            # Policies learn of the highest header bids only in part, but a sample is what happened.
            if bidding := config.header_bidding:
                header = best_header_bid(slot, bidding.max_cpm, config.currency, config.rates())
                if header:
                    known.append(header[1])

            best = max(known, default=None)
            if best is None or floor is None or best < floor:
                if config.exchanges:
                    best = None  # An exchange may have had a better bid under the floor.
                else:
                    floor = 0  # With no exchange, the floor hid nothing.
            floors.append(math.inf if floor is None else to_cpm(floor))
            bids.append(None if best is None else to_cpm(best))
        return floors, bids


def recent(documents: Mapping[str, bytes], config: Config, now: float) -> dict[str, bytes]:
    """The sample's documents for the configured days up to now.

    This leaves out what waits to be dropped, and what a clock that ran ahead has left.
    """
    last = int(now // HOUR_SECONDS)
    first = last - 24 * config.sample.days
    return {
        name: body
        for name, body in documents.items()
        if first <= traffic_sample.hour_of(name) <= last
    }


def _shape(view: PageView, identified: bool) -> bytes:
    """A page view's encoded slots and labels, without bids or what identifies its visitor."""

    def anonymous(labels: dict[str, Any]) -> dict[str, Any]:
        return {
            key: label
            for key, label in labels.items()
            if key.casefold() not in ("user", "ip") and not (view.user and label == view.user)
        }

    slots = [
        replace(slot, bid=None, header_bids=(), targeting=anonymous(slot.targeting))
        for slot in view.slots
    ]
    return traffic_sample.encode_page(SampledPage(slots, anonymous(view.targeting), identified))
