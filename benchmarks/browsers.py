"""Page views as browsers make them: a decision without a token, then a beacon for each ad."""

import asyncio
import json
import re
import time
from random import Random
from typing import cast

import uvloop

from benchmarks.rig import Service
from benchmarks.wire import take_message

SECTIONS = 10
REGIONS = 4
_HEAD = (
    b" HTTP/1.1\r\nHost: bench\r\nAccept: */*\r\nAccept-Language: en-US,en;q=0.9\r\n"
    b"Accept-Encoding: gzip, deflate, br\r\nReferer: http://bench/article\r\n"
    b"User-Agent: Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 "
    b"(KHTML, like Gecko) Chrome/%d.0.0.0 Safari/537.36\r\n"
)
_BEACON = re.compile(rb"/v1/impressions/[\w-]+")
_USERS = 1_000_000


def page_requests(*, header_bids: bool = False) -> list[bytes]:
    """Each has a place for seven digits, which make the user."""
    random = Random(1)
    requests = []
    for n in range(997):
        slots: list[dict[str, object]] = [
            {"id": f"slot{at}", "sizes": ["300x250"]} for at in range(3)
        ]
        for slot in slots if header_bids else ():
            cpm = round(random.lognormvariate(-0.5, 0.9), 3)
            slot["header_bids"] = [{"id": f"b{n}", "bidder": "a", "cpm": cpm, "size": "300x250"}]
        labels = {
            "section": f"s{random.randrange(SECTIONS)}",
            "region": f"r{random.randrange(REGIONS)}",
        }
        page = {"slots": slots, "targeting": labels, "user": "u0000000", "url": f"http://bench/{n}"}
        body = json.dumps(page).encode()
        head = b"POST /v1/decisions" + _HEAD % (120 + n % 20)
        head += b"Origin: http://bench\r\nContent-Type: text/plain\r\nContent-Length: %d\r\n\r\n"
        requests.append(head % len(body) + body.replace(b"u0000000", b"u%07d"))
    return requests


class _Connection(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._buffer = bytearray()

    def ask(self, request: bytes) -> asyncio.Future[bytes]:
        self._reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self.transport.write(request)
        return self._reply

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        if reply := take_message(self._buffer):
            self._reply.set_result(reply)


def browse(
    service: Service, requests: list[bytes], seconds: float, rate: float | None = None
) -> list[float]:
    """Sorted times to an answer, infinite for an error, with 64 in flight or at `rate`."""
    return sorted(uvloop.run(_browse(service.port, requests, seconds, rate)))


async def _browse(
    port: int, requests: list[bytes], seconds: float, rate: float | None
) -> list[float]:
    loop = asyncio.get_running_loop()
    random = Random()
    latencies = list[float]()
    opened = [await loop.create_connection(_Connection, "127.0.0.1", port) for _ in range(3 * 64)]
    idle = [[each for _, each in opened[at : at + 3]] for at in range(0, len(opened), 3)]
    started = time.perf_counter()
    issued = 0

    async def visitor(sockets: list[_Connection]) -> None:
        nonlocal issued
        while (due := time.perf_counter()) < started + seconds:
            if rate:  # A page falls due whether or not the earlier ones were answered.
                slot = started + issued / rate
                issued = issued + 1
                await asyncio.sleep(max(0, slot - due))
                due = slot if slot < due else time.perf_counter()
            reply = await sockets[0].ask(random.choice(requests) % random.randrange(_USERS))
            took = time.perf_counter() - due
            beacons = [
                socket.ask(b"GET " + path + _HEAD % 130 + b"\r\n")
                for socket, path in zip(sockets, _BEACON.findall(reply), strict=False)
            ]
            replies = [reply, *[await beacon for beacon in beacons]]
            failed = any(not each.startswith(b"HTTP/1.1 200") for each in replies)
            latencies.append(float("inf") if failed else took)

    await asyncio.gather(*map(visitor, idle))
    await asyncio.sleep(0.2)  # For the last notices.
    for transport, _ in opened:
        transport.close()
    return latencies
