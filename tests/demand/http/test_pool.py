"""A connection is used again after a late reply."""

import asyncio

from adserver.demand.http.endpoint import Endpoint
from tests.support.raw_http import framed, outcome, peer
from tests.support.servers import eventually


async def test_a_late_reply_is_dropped_and_its_connection_used_again(transport):
    gate = asyncio.Event()
    async with peer(framed(b"late", b"Set-Cookie: a=b\r\n"), framed(b"fresh"), gate=gate) as (
        url,
        heads,
    ):
        assert await outcome(transport, Endpoint(url), None, 0.3) == "timeout"
        gate.set()
        await eventually(lambda: any(transport._idle.values()))
        assert await outcome(transport, Endpoint(url), None, 5) == (200, b"fresh")
    assert heads[0] == heads[1]  # The same connection, and no cookie.
