"""Send load: as much as the server takes (wrk), or at a steady rate."""

import asyncio
import json
import re
import subprocess
import tempfile
import time
from collections import deque
from collections.abc import Sequence
from typing import cast

import uvloop

from benchmarks.rig import TOKEN, Service, tool
from benchmarks.wire import take_message


def page_bodies(slots: int) -> list[str]:
    return [
        json.dumps(
            {
                "slots": [{"id": f"slot{at}", "sizes": ["300x250"]} for at in range(slots)],
                "targeting": {"region": f"r{n % 20}", "section": f"s{n // 20}"},
            }
        )
        for n in range(100)
    ]


BODIES = page_bodies(slots=1)
_HEADERS = {
    "Authorization": f"Bearer {TOKEN}",
    "Content-Type": "application/json",
    "User-Agent": "wrk",
}
_SCRIPT = """
local bodies, headers, requests, turn = {%s}, {%s}, {}, 0
function init()
  for at, body in ipairs(bodies) do requests[at] = wrk.format("POST", nil, headers, body) end
end
function request()
  turn = turn %% #requests + 1
  return requests[turn]
end
"""


def saturate(
    service: Service, seconds: int, connections: int = 64, pages: Sequence[str] = BODIES
) -> tuple[float, int]:
    """Requests a second, and the number of errors."""
    bodies = ", ".join(f"'{body}'" for body in pages)
    headers = ", ".join(f'["{name}"] = "{value}"' for name, value in _HEADERS.items())
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(_SCRIPT % (bodies, headers))
        script.flush()
        url = f"http://127.0.0.1:{service.port}/v1/decisions"
        command = [tool("wrk"), "-t1", f"-c{connections}", f"-d{seconds}s", "-s", script.name, url]
        output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    failures = " ".join(re.findall(r"(?:Socket errors|3xx responses):(.*)", output))
    rate = float(re.findall(r"Requests/sec:\s*(\S+)", output)[0])
    return rate, sum(map(int, re.findall(r"\d+", failures)))


class _Client(asyncio.Protocol):
    def __init__(self, idle: deque["_Client"], latencies: list[float]) -> None:
        self._idle = idle
        self._latencies = latencies
        self._buffer = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._idle.append(self)

    def send(self, request: bytes, since: float) -> None:
        self._since = since
        self.transport.write(request)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        if reply := take_message(self._buffer):
            failed = not reply.startswith(b"HTTP/1.1 200")
            self._latencies.append(float("inf") if failed else time.perf_counter() - self._since)
            self._idle.append(self)


def steady(
    service: Service,
    rate: float,
    seconds: int,
    pages: Sequence[str] = BODIES,
    connections: int = 256,
) -> list[float]:
    """Sorted latencies. Requests fall due whether or not earlier ones were answered."""
    return sorted(uvloop.run(_steady(service.port, rate, seconds, pages, connections)))


async def _steady(
    port: int, rate: float, seconds: int, pages: Sequence[str], sockets: int
) -> list[float]:
    head = "POST /v1/decisions HTTP/1.1\r\nHost: bench\r\n"
    head += "".join(f"{name}: {value}\r\n" for name, value in _HEADERS.items())
    requests = [f"{head}Content-Length: {len(body)}\r\n\r\n{body}".encode() for body in pages]
    idle: deque[_Client] = deque()
    latencies: list[float] = []
    loop = asyncio.get_running_loop()
    connections = [
        await loop.create_connection(lambda: _Client(idle, latencies), "127.0.0.1", port)
        for _ in range(sockets)
    ]
    await asyncio.sleep(1)  # So that opening them is not part of the load.
    due: deque[float] = deque()
    started = time.perf_counter()
    issued = 0
    while (now := time.perf_counter()) < started + seconds:
        while issued < (now - started) * rate:
            due.append(now)
            issued += 1
        while due and idle:
            idle.pop().send(requests[(issued - len(due)) % len(requests)], due.popleft())
        await asyncio.sleep(0.001)
    await asyncio.sleep(1)
    for transport, _ in connections:
        transport.close()
    return latencies + [float("inf")] * (issued - len(latencies))
