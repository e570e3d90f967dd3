"""An exchange cheap enough to share a core with the load generator. It always bids.

Usage: python -m benchmarks.exchange PORT. A path with /slow answers after 80 ms, and bids from one
with /notices ask for a win, a billing and a loss notice. /page takes 20 ms, and asks for no
loss notice.
"""

import asyncio
import itertools
import random
import re
import sys
from typing import cast

import uvloop

from benchmarks.wire import take_message

_PRICES = itertools.cycle(
    [b"%.4f" % random.Random(n).lognormvariate(0.3, 0.9) for n in range(9973)]
)
_ID = re.compile(rb'"id": ?"([^"]*)"')
_SLOT = re.compile(rb'"id": ?"(slot\d+)"')
_REPLY = b'{"id":"%b","cur":"USD","seatbid":[{"seat":"a","bid":[%b]}]}'
_BID = (
    b'{"id":"1","impid":"%b","price":%b,%b"w":300,"h":250,"adomain":["a.example"],'
    b'"adm":"<img src=\\"https://a.example/1.png\\">"}'
)
_OK = b"HTTP/1.1 200 OK\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%b"


class Bidder(asyncio.Protocol):
    def __init__(self, port: int) -> None:
        url = b"http://127.0.0.1:%d/n?p=${AUCTION_PRICE}" % port
        self._notices = b'"nurl":"%b","burl":"%b","lurl":"%b",' % (url, url, url)
        self._of_a_page = b'"nurl":"%b","burl":"%b",' % (url, url)
        self._buffer = bytearray()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while message := take_message(self._buffer):
            if not (auction := _ID.search(message)):
                self._write(b"HTTP/1.1 204 No Content\r\n\r\n")
                continue
            path = message[: message.index(b" HTTP/")]
            notices = self._notices if b"/notices" in path else b""
            delay = 0.08 * (b"/slow" in path)
            if b"/page" in path:
                notices = self._of_a_page
                delay = 0.02
            bids = [_BID % (slot, next(_PRICES), notices) for slot in _SLOT.findall(message)]
            body = _REPLY % (auction[1], b",".join(bids))
            if delay:
                asyncio.get_running_loop().call_later(delay, self._write, _OK % (len(body), body))
            else:
                self._write(_OK % (len(body), body))

    def _write(self, reply: bytes) -> None:
        if not self._transport.is_closing():
            self._transport.write(reply)


async def serve(port: int) -> None:
    loop = asyncio.get_running_loop()
    server = await loop.create_server(lambda: Bidder(port), "127.0.0.1", port, backlog=4096)
    await server.serve_forever()


if __name__ == "__main__":
    uvloop.run(serve(int(sys.argv[1])))
