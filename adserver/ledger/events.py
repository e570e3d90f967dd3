"""What is stored and published about each decision and beacon. `id` is unique within a type."""

from typing import Any

import msgspec
from msgspec import Struct

from adserver.ledger.sale import Sale, Source

encode = msgspec.json.Encoder().encode


class AdRecord(Struct, omit_defaults=True, gc=False):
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
    id: str
    time: float
    ads: list[AdRecord]


class BeaconEvent(Struct, kw_only=True, omit_defaults=True):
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
    price: float


class ViewEvent(BeaconEvent, tag="view"):
    pass


class ClickEvent(BeaconEvent, tag="click"):
    pass


class PlaybackEvent(BeaconEvent, tag="playback", kw_only=True):
    event: str
    code: int | None = None  # VAST's, for an error.


class AdjustmentEvent(Struct, tag="adjustment"):
    """A correction to the daily report's revenue."""

    id: str
    time: float
    contract: str
    revenue: float


def about(kind: type[BeaconEvent], sale: Sale, now: float, **more: Any) -> bytes:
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
    """Read the tag, which always comes first, without parsing the rest."""
    return event.split(b'"', 4)[3].decode()
