"""Events: what is stored and published about each decision and beacon.

An event is one line of JSON, and its `id` is unique within its type.
"""

from typing import Any

import msgspec
from msgspec import Struct

from adserver.ledger.sale import Sale, Source

encode = msgspec.json.Encoder().encode


class AdRecord(Struct, omit_defaults=True, gc=False):
    """The outcome of one slot, as a decision event lists it."""

    slot: str
    source: Source
    contract: str | None
    price: float
    reserve: float | None
    exchange: str | None = None
    creative: str | None = None
    size: str | None = None
    bidder: str | None = None
    deal: str | None = None
    currency: str | None = None  # Of a bid that was converted, with the rate.
    rate: float | None = None


class DecisionEvent(Struct, tag="decision", gc=False):
    """The event of a page view's decision, with the outcome of each slot."""

    id: str
    time: float
    ads: list[AdRecord]


class BeaconEvent(Struct, kw_only=True, omit_defaults=True):
    """The fields that the events of all beacons share, which name the sale."""

    id: str
    time: float
    decision: str
    slot: str
    source: Source
    contract: str | None
    exchange: str | None = None
    creative: str | None = None
    size: str | None = None
    bidder: str | None = None
    deal: str | None = None


class ImpressionEvent(BeaconEvent, tag="impression", kw_only=True):
    """The event of an ad that was rendered. `price` is a CPM."""

    price: float


class ViewEvent(BeaconEvent, tag="view"):
    """The event of an ad that became viewable."""


class ClickEvent(BeaconEvent, tag="click"):
    """The event of a click on an ad."""


class PlaybackEvent(BeaconEvent, tag="playback", kw_only=True):
    """The event of a video's progress, skip or error, as its player reported it."""

    event: str
    code: int | None = None  # VAST's, for an error.


class AdjustmentEvent(Struct, tag="adjustment"):
    """The event of a correction to a contract's revenue in the daily report."""

    id: str
    time: float
    contract: str
    revenue: float


def about(kind: type[BeaconEvent], sale: Sale, now: float, **more: Any) -> bytes:
    """The encoded event of a sale's beacon. `more` are the fields that only this kind has."""
    event = kind(
        id=f"{sale.id}-{more['event']}" if kind is PlaybackEvent else sale.id,
        time=now,
        decision=sale.decision,
        slot=sale.slot,
        source=sale.source,
        contract=sale.contract,
        exchange=(sale.name or None) if sale.source == "exchange" else None,
        creative=sale.creative or None,
        size=sale.size or None,
        bidder=sale.bidder or None,
        deal=sale.deal or None,
        **more,
    )
    return encode(event)


def type_of(event: bytes) -> str:
    """The type of an encoded event. Its tag comes first, so the rest is not parsed."""
    return event.split(b'"', 4)[3].decode()
