"""Take this node's part of the traffic sample, and keep the stored one within its bounds."""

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
    def __init__(self) -> None:
        # A clock may come back to an hour, which must not overwrite what that hour had.
        self.writer = os.urandom(6).hex()
        self.seen = 0
        self.saved = 0
        self.kept: list[tuple[float, SampleRow]] = []  # A heap, with the highest lot first.
        self.bar = 1.0  # What a lot has to be under.


class TrafficSampler:
    """Cancelling its coroutines loses nothing."""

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
        """On a busy site nearly every page view costs one random number, and no more."""
        settings = self.config.sample
        number = int(now // HOUR_SECONDS)
        if not settings.enabled:
            return
        hour = self._hours.get(number) or self._hours.setdefault(number, _OpenHour())
        hour.seen += 1
        if (lot := self._draw()) >= hour.bar:
            return
        if len(shape := _shape(view, identified)) > _LARGEST_SHAPE:
            return
        row = SampleRow(lot, int(now % HOUR_SECONDS), shape, *self._prices(view, floors, offers))
        (heappush if len(hour.kept) < settings.pages_per_hour else heapreplace)(
            hour.kept, (-lot, row)
        )
        if len(hour.kept) >= settings.pages_per_hour:
            hour.bar = -hour.kept[0][0]

    async def save(self, now: float) -> None:
        async with self._saving:
            most = self.config.sample.pages_per_hour
            for number, hour in list(self._hours.items()):
                if (seen := hour.seen) > hour.saved:
                    piece = SampleHour(
                        {hour.writer: seen}, traffic_sample.lowest((r for _, r in hour.kept), most)
                    )
                    body = await asyncio.to_thread(bytes, piece)
                    await self._store.put_documents(KIND, {f"{number}/{hour.writer}": body})
                    hour.saved = seen
                if number != now // HOUR_SECONDS and hour.saved == hour.seen:
                    del self._hours[number]

    async def documents(self, now: float) -> dict[str, bytes]:
        """The stored sample of all nodes, with this one's part up to date."""
        await self.save(now)
        return recent((await self._store.documents(KIND))[1], self.config, now)

    async def tidy(self, now: float) -> None:
        """Once an hour: drop what is too old, and merge the pieces of each past hour."""
        if (number := int(now // HOUR_SECONDS)) != self._tidied:
            _, documents = await self._store.documents(KIND)
            if edits := await asyncio.to_thread(self._tidying, documents, number):
                await self._store.put_documents(KIND, edits)
            self._tidied = number

    def _tidying(self, documents: Mapping[str, bytes], current: int) -> dict[str, bytes | None]:
        settings = self.config.sample
        edits: dict[str, bytes | None] = {}
        for number, names in traffic_sample.by_hour(documents).items():
            if number < current - 24 * settings.days:
                edits |= dict.fromkeys(names)
            elif len(names) > 1 and number <= current - _SETTLED_HOURS:
                # Under a new id, so that two nodes that do this at once only leave a copy.
                whole = traffic_sample.merged(
                    map(documents.__getitem__, names), settings.pages_per_hour
                )
                edits |= dict.fromkeys(names) | {f"{number}/{os.urandom(6).hex()}": bytes(whole)}
                if len(edits) >= _MERGED_AT_ONCE:
                    break
        return edits

    def _prices(
        self, view: PageView, sent: Sequence[Micros | None], offers: Sequence[Offer]
    ) -> tuple[list[float], list[float | None]]:
        config = self.config
        floors = list[float]()
        bids = list[float | None]()
        for at, (slot, floor) in enumerate(zip(view.slots, sent, strict=True)):
            known = [offer.price for offer in offers if offer.slot == at]
            if slot.bid is not None:
                known.append(to_micros(slot.bid))
            # Policies learn of the highest header bids only in part, but a sample is what happened.
            if (bidding := config.header_bidding) and (
                header := best_header_bid(slot, bidding.max_cpm, config.currency, config.rates())
            ):
                known.append(header[1])
            best = max(known, default=None)
            if best is None or floor is None or best < floor:
                # An exchange may have had a better bid under the floor. With none, nothing hid.
                best, floor = (None, floor) if config.exchanges else (best, 0)
            floors.append(math.inf if floor is None else to_cpm(floor))
            bids.append(None if best is None else to_cpm(best))
        return floors, bids


def recent(documents: Mapping[str, bytes], config: Config, now: float) -> dict[str, bytes]:
    """Without what waits to be dropped, and what a clock that ran ahead has left."""
    last = int(now // HOUR_SECONDS)
    first = last - 24 * config.sample.days
    return {
        name: body
        for name, body in documents.items()
        if first <= traffic_sample.hour_of(name) <= last
    }


def _shape(view: PageView, identified: bool) -> bytes:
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
    return traffic_sample.encode_shape(SampledPage(slots, anonymous(view.targeting), identified))
