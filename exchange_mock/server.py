"""The mock exchange's HTTP server."""

import asyncio
import gzip
import json
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from random import Random
from typing import Any, Self

import msgspec
from aiohttp import web

from exchange_mock.auction import draw_values, sell
from exchange_mock.creatives import IMAGE, inline, markup, wanted_assets
from exchange_mock.messages import BidRequest, bid_response, seat_bid, spoiled_response
from exchange_mock.settings import Fault, Settings, Step

_HISTORY_LENGTH = 20_000


class Notice(msgspec.Struct, frozen=True):
    """A win, billing or loss notice that the mock received, as `kind` says.

    The other fields are the text that came in its URL, most of it in place of macros.
    """

    kind: str
    auction: str = ""
    slot: str = ""
    seat: str = ""
    price: str = ""
    loss: str = ""


class MockExchange:
    """An OpenRTB exchange with simulated bidders, which records what it is sent.

    It runs inside `async with`, on a free loopback port unless `port` names one.

    A request takes its bids from the script while that lasts, then from `bids` for the slot ids
    listed there, and otherwise from the seeded bidders.
    """

    def __init__(self, settings: Settings | None = None, *, port: int = 0) -> None:
        self.settings = settings or Settings()
        self.port = port
        self.bids: dict[str, float | None] = {}
        self._script = deque(self.settings.script)
        self._requests: deque[dict[str, Any]] = deque(maxlen=_HISTORY_LENGTH)
        self._notices: deque[Notice] = deque(maxlen=_HISTORY_LENGTH)
        self._tracked: deque[str] = deque(maxlen=_HISTORY_LENGTH)
        self._bid_random = Random(self.settings.seed)
        # A generator of its own, so that faults and jitter do not move the bids.
        self._network_random = Random(f"network {self.settings.seed}")

    @property
    def url(self) -> str:
        """The endpoint for bid requests. With port 0, it is right only once the mock runs."""
        return f"http://{self.settings.host}:{self.port}/openrtb2/auction"

    @property
    def requests(self) -> list[dict[str, Any]]:
        """The latest valid bid requests as parsed JSON, oldest first."""
        return list(self._requests)

    @property
    def notices(self) -> list[Notice]:
        """The latest win, billing and loss notices, oldest first."""
        return list(self._notices)

    @property
    def tracked(self) -> list[str]:
        """The events whose trackers, in its video and native ads, have been fetched."""
        return list(self._tracked)

    def script(self, *steps: Step) -> None:
        """Queue one reply a step: a price, None, prices by slot id, or a fault's name."""
        self._script.extend(msgspec.convert(steps, list[Step]))

    def configure(self, **changes: Any) -> None:
        """Change some of the settings while running."""
        merged = msgspec.to_builtins(self.settings) | msgspec.to_builtins(changes)
        self.settings = msgspec.convert(merged, Settings)
        if "seed" in changes:
            self._bid_random.seed(self.settings.seed)

    async def __aenter__(self) -> Self:
        app = web.Application()
        app.router.add_post("/openrtb2/auction", self._auction)
        app.router.add_post("/script", self._add_script)
        app.router.add_get("/notices/{kind:win|billing|loss}", self._notice, allow_head=False)
        app.router.add_get("/track/{event}", self._track, allow_head=False)
        app.router.add_get("/vast", self._vast)
        app.router.add_get("/image.svg", self._image)
        app.router.add_get("/{what:notices|requests|tracked|healthz}", self._show)

        self._stopping = asyncio.Event()
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, self.settings.host, self.port, backlog=4096).start()
        except OSError:
            await self._runner.cleanup()
            raise
        self.port = self._runner.addresses[0][1]
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._stopping.set()
        await self._runner.cleanup()

    @contextmanager
    def in_thread(self) -> Iterator[Self]:
        """Run on an event loop of its own, for callers that have none or may block theirs."""
        started: Future[asyncio.AbstractEventLoop] = Future()

        async def run() -> None:
            async with self:
                started.set_result(asyncio.get_running_loop())
                await self._stopping.wait()
            await asyncio.sleep(0.01)  # Lets connections that were just accepted close.

        with ThreadPoolExecutor(1, "exchange-mock") as thread:
            running = thread.submit(asyncio.run, run())
            running.add_done_callback(lambda _: started.cancel())
            try:
                loop = started.result()
            except CancelledError:
                raise running.exception() or RuntimeError("the mock did not start") from None
            try:
                yield self
            finally:
                loop.call_soon_threadsafe(self._stopping.set)
            running.result()

    async def _wait(self, seconds: float) -> None:
        """Sleep for this long, or until the mock stops."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._stopping.wait()

    async def _auction(self, http: web.Request) -> web.Response:
        try:
            document = msgspec.json.decode(await http.read())
            request = msgspec.convert(document, BidRequest)
            for imp in request.imp:
                if imp.native:
                    wanted_assets(imp.native.request)
        except (ValueError, RecursionError) as error:
            return web.json_response({"error": str(error)}, status=400)

        self._requests.append(document)
        settings = self.settings
        origin = f"http://{http.host}"
        reply = self._reply(request, origin)
        if delay := settings.latency_ms + self._network_random.uniform(0, settings.jitter_ms):
            await self._wait(delay / 1000)

        if isinstance(reply, str):
            return await self._fail(http, request, reply, origin)
        if not reply:
            return web.Response(status=204)

        body = json.dumps(bid_response(request, reply)).encode()
        headers = {}
        if settings.gzip and "gzip" in http.headers.get("Accept-Encoding", ""):
            body = gzip.compress(body)
            headers = {"Content-Encoding": "gzip"}
        return web.Response(body=body, content_type="application/json", headers=headers)

    def _reply(self, request: BidRequest, origin: str) -> list[dict[str, Any]] | Fault:
        """The seat bids that answer a request, or the fault to answer with."""
        settings = self.settings
        fixed = self.bids
        drawn = [draw_values(settings.bidders, self._bid_random) for _ in request.imp]
        if self._script:
            step = self._script.popleft()
            if isinstance(step, str):
                return step
            if isinstance(step, dict):
                fixed = {imp.id: step.get(imp.id) for imp in request.imp}
            else:
                fixed = {imp.id: step for imp in request.imp}
        elif fault := self._random_fault():
            return fault

        seats = []
        for imp, values in zip(request.imp, drawn, strict=True):
            if imp.id in fixed:
                bid = fixed[imp.id]
                values = {} if bid is None else {"scripted": bid}
            if sale := sell(settings.auction, values, imp):
                seat, price, deal = sale
                seats.append(seat_bid(imp, seat, price, origin, settings, deal))
        return seats

    def _random_fault(self) -> Fault | None:
        chance = self._network_random.random()
        for fault, share in self.settings.faults.items():
            chance -= share
            if chance < 0:
                return fault
        return None

    async def _fail(
        self, http: web.Request, request: BidRequest, fault: Fault, origin: str
    ) -> web.Response:
        if fault == "server-error":
            return web.Response(status=503)
        if fault == "timeout":
            await self._wait(min(60, request.tmax / 500 + 1))
        elif fault == "disconnect" and http.transport:
            http.transport.abort()
        body = spoiled_response(request, fault, origin)
        return web.Response(body=body, content_type="application/json")

    async def _notice(self, http: web.Request) -> web.Response:
        query = http.query
        kind = http.match_info["kind"]
        notice = Notice(kind, *(query.get(name, "") for name in Notice.__struct_fields__[1:]))
        self._notices.append(notice)
        if kind == "win" and self.settings.markup_on_win:
            with suppress(ValueError):
                text, media_type = markup(query, f"http://{http.host}", self.settings)
                return web.Response(text=text, content_type=media_type)
        return web.Response(status=204)

    async def _track(self, http: web.Request) -> web.Response:
        self._tracked.append(http.match_info["event"])
        return web.Response(text="Counted by the mock exchange.")

    async def _vast(self, http: web.Request) -> web.Response:
        """Serve the InLine ad that a wrapper leads to. Players ask for it with credentials."""
        seat = http.query.get("seat", "")
        duration = http.query.get("dur", "")
        seconds = int(duration[:4]) if duration.isdecimal() else 15
        headers = {
            "Access-Control-Allow-Origin": http.headers.get("Origin", "*"),
            "Access-Control-Allow-Credentials": "true",
        }
        text = inline(seat, seconds, f"http://{http.host}", self.settings)
        return web.Response(text=text, content_type="application/xml", headers=headers)

    async def _image(self, http: web.Request) -> web.Response:
        return web.Response(text=IMAGE, content_type="image/svg+xml")

    async def _add_script(self, http: web.Request) -> web.Response:
        try:
            self.script(*msgspec.json.decode(await http.read(), type=list[Step]))
        except ValueError as error:
            return web.json_response({"error": str(error)}, status=400)
        return web.json_response({"queued": len(self._script)})

    async def _show(self, http: web.Request) -> web.Response:
        what = http.match_info["what"]
        shown = {"status": "ok"} if what == "healthz" else getattr(self, what)
        return web.Response(body=msgspec.json.encode(shown), content_type="application/json")
