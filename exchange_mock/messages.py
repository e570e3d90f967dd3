"""The parts of OpenRTB 2.6 that the mock reads and writes."""

import json
from typing import Annotated, Any
from urllib.parse import urlencode

from msgspec import Meta, Struct

from exchange_mock.creatives import markup, wanted_assets
from exchange_mock.settings import Fault, Settings

_MACROS = "auction=${AUCTION_ID}&slot=${AUCTION_IMP_ID}&price=${AUCTION_PRICE}&loss=${AUCTION_LOSS}"


class Format(Struct):
    """OpenRTB's Format object: one size that a banner may have."""

    w: int = 300
    h: int = 250


class Banner(Format):
    """OpenRTB's Banner object: a size of its own, and a list of allowed sizes."""

    format: list[Format] = []


class VideoImp(Struct):
    """OpenRTB's Video object: the shortest and longest ad allowed, in seconds."""

    minduration: int = 0
    maxduration: int = 15

    @property
    def duration(self) -> int:
        """The length of the ad that the mock bids with: as near to 15 seconds as is allowed."""
        return max(self.minduration, min(15, self.maxduration))


class NativeImp(Struct):
    """OpenRTB's Native object, whose `request` is JSON inside a string."""

    request: str


class OfferedDeal(Struct):
    """OpenRTB's Deal object: a floor, an auction type (`at`) and the seats that may bid."""

    id: str
    bidfloor: float = 0.0
    at: int = 1
    wseat: list[str] = []


class Pmp(Struct):
    """OpenRTB's Pmp object: a slot's deals, and whether its open auction is closed."""

    private_auction: int = 0
    deals: list[OfferedDeal] = []


class Imp(Struct):
    """OpenRTB's Imp object: one slot on offer, with its floor, formats and deals."""

    id: str
    banner: Banner | None = None
    bidfloor: float = 0.0
    video: VideoImp | None = None
    native: NativeImp | None = None
    pmp: Pmp | None = None


class BidRequest(Struct):
    """OpenRTB's BidRequest object: the slots of one auction, its currencies and its deadline."""

    id: str
    imp: Annotated[list[Imp], Meta(min_length=1)]
    cur: list[str] = []
    tmax: Annotated[int, Meta(ge=0)] = 1000


def seat_bid(
    imp: Imp, seat: str, price: float, origin: str, settings: Settings, deal: str | None = None
) -> dict[str, Any]:
    """OpenRTB's SeatBid object with one bid on a slot, whose notices lead back to `origin`."""
    shape = _shape(imp, settings)
    query = f"{urlencode({'seat': seat, **shape})}&{_MACROS}"
    bid: dict[str, Any] = {
        "id": f"bid-{imp.id}",
        "impid": imp.id,
        "price": price,
        "adomain": [f"{seat}.example"],
        "nurl": f"{origin}/notices/win?{query}",
        "burl": f"{origin}/notices/billing?{query}",
        "lurl": f"{origin}/notices/loss?{query}",
    }

    if "dur" in shape:
        bid |= {"mtype": 2, "crid": f"{seat}-video", **shape}
    elif "assets" in shape:
        bid |= {"mtype": 4, "crid": f"{seat}-native"}
    else:
        bid |= {"mtype": 1, "crid": f"{seat}-{shape['w']}x{shape['h']}", **shape}

    if deal is not None:
        bid["dealid"] = deal
    if not settings.markup_on_win:
        described = {name: str(value) for name, value in shape.items()}
        bid["adm"] = markup({"seat": seat, **described}, origin, settings)[0]
    return {"seat": seat, "bid": [bid]}


def _shape(imp: Imp, settings: Settings) -> dict[str, int | str]:
    """The size, duration or assets of the ad for a slot, which `markup` and the win notice need."""
    if imp.video:
        return {"dur": imp.video.duration}
    if imp.native and (settings.prefer_native or not imp.banner):
        return {"assets": wanted_assets(imp.native.request)}
    banner = imp.banner or Banner()
    size = banner.format[0] if banner.format else banner
    return {"w": size.w, "h": size.h}


def bid_response(request: BidRequest, seats: list[dict[str, Any]]) -> dict[str, Any]:
    """OpenRTB's BidResponse object with these seat bids, in the request's first currency."""
    return {"id": request.id, "cur": next(iter(request.cur), "USD"), "seatbid": seats}


def spoiled_response(request: BidRequest, fault: Fault, origin: str) -> bytes:
    """A reply that would win every slot, were it not for the fault."""
    seats = [seat_bid(i, "faulty", i.bidfloor + 100, origin, Settings()) for i in request.imp]
    response = bid_response(request, seats)
    for imp, seat in zip(request.imp, seats, strict=True):
        spoiled_fields: dict[str, dict[str, Any]] = {
            "wrong-size": {"w": 1, "h": 9999},
            "bad-price": {"price": "NaN"},
            "below-floor": {"price": imp.bidfloor - 0.000001},
        }
        seat["bid"][0] |= spoiled_fields.get(fault, {})

    if fault == "wrong-id":
        response["id"] = f"not-{request.id}"
    elif fault == "wrong-currency":
        response["cur"] = "XTS"  # ISO 4217's code for tests.
    elif fault == "oversized":
        response["ext"] = {"padding": "x" * (4 << 20)}

    body = json.dumps(response).encode()
    return body[: len(body) // 2] if fault == "malformed" else body
