"""An exchange whose bids and notice endpoint a test shapes freely."""

import asyncio
from collections import Counter
from contextlib import asynccontextmanager

from aiohttp import web

from tests.support.servers import listening


class Bidder:
    def __init__(self):
        self.url = ""
        self.price = lambda slot_id: 2.0
        self.more = {}  # Overrides fields of each bid.
        self.delay = self.notice_delay = 0
        self.answer_bill = lambda request: web.Response(status=204)
        self.requests = []
        self.calls = []  # (kind, sale, request), as they arrive.
        self.accepted = []  # (kind, sale, price), for those answered with a 2xx.

    def exchange(self, **more):
        return {"name": "x", "url": self.url + "/bid", "timeout_ms": 10_000, **more}

    def heard(self, kind):
        """How often each sale, named auction/slot, was the subject of such a notice."""
        return Counter(sale for each, sale, _ in self.accepted if each == kind)

    async def bid(self, http):
        self.requests.append(request := await http.json())
        await asyncio.sleep(self.delay)
        query = "?sale=${AUCTION_ID}/${AUCTION_IMP_ID}&price=${AUCTION_PRICE}&loss=${AUCTION_LOSS}"
        urls = {"nurl": "win", "burl": "bill", "lurl": "loss"}
        common = {name: f"{self.url}/{kind}{query}" for name, kind in urls.items()}
        bids = [
            {"impid": imp["id"], "price": price, "adm": "<p>", "crid": "k7", **common, **self.more}
            for imp in request["imp"]
            if (price := self.price(imp["id"])) is not None and price >= imp["bidfloor"]
        ]
        seats = [{"seat": "dsp", "bid": bids}]
        return web.json_response({"id": request["id"], "seatbid": seats})

    async def notice(self, request):
        kind, sale = request.match_info["kind"], request.query.get("sale")
        self.calls.append((kind, sale, request))
        response = self.answer_bill(request) if kind == "bill" else web.Response(status=204)
        if response.status < 300:
            self.accepted.append((kind, sale, request.query.get("price")))
        await asyncio.sleep(self.notice_delay)
        return response


@asynccontextmanager
async def bidding(**site):
    bidder, app = Bidder(), web.Application()
    app.router.add_post("/bid", bidder.bid)
    app.router.add_get("/{kind}", bidder.notice)
    async with listening(app, backlog=4096, **site) as bidder.url:
        yield bidder


def sold_in(events, count_on):
    """From raw events: the price of each exchange sale that was booked, by auction/slot."""
    if count_on == "render":
        shown = (e for e in events if e["type"] == "impression" and e["source"] == "exchange")
        return {f"{e['decision']}/{e['slot']}": e["price"] for e in shown}
    ads = ((e["id"], ad) for e in events if e["type"] == "decision" for ad in e["ads"])
    return {f"{page}/{ad['slot']}": ad["price"] for page, ad in ads if ad["source"] == "exchange"}


def answering(status):
    return lambda request: web.Response(status=status)
