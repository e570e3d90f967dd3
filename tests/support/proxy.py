"""A TCP relay between two of a test's own servers, which can lose or hold back replies."""

import asyncio
from contextlib import asynccontextmanager, suppress


class Proxy:
    def __init__(self, target_port, port=0):
        self.port = port
        self.target_port = target_port
        self.lose_reply_to = None  # Cut the connection after the next request holding these bytes.
        self.hold_reply_to = None  # Clear `flowing` when the reply to such a request comes.
        self.lost = 0
        self.flowing = asyncio.Event()
        self.flowing.set()
        self._links = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._link, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *exception):
        self._server.close()
        for link in self._links:
            link.cancel()
        await asyncio.gather(*self._links, return_exceptions=True)

    @asynccontextmanager
    async def away(self):
        """Drop all connections and the replies held back on them, and refuse new ones meanwhile."""
        await self.__aexit__()
        self.flowing.set()
        yield
        await self.__aenter__()

    async def _link(self, client_in, client_out):
        self._links.add(asyncio.current_task())
        target_in, target_out = await asyncio.open_connection("127.0.0.1", self.target_port)
        doomed = held = False

        async def forward():
            nonlocal doomed, held
            while data := await client_in.read(1 << 16):
                if self.lose_reply_to and self.lose_reply_to in data:
                    doomed, self.lose_reply_to = True, None
                if self.hold_reply_to and self.hold_reply_to in data:
                    held = True
                    self.hold_reply_to = None
                target_out.write(data)

        async def backward():
            nonlocal held
            while (data := await target_in.read(1 << 16)) and not doomed:
                if held:
                    held = False
                    self.flowing.clear()
                await self.flowing.wait()
                client_out.write(data)
            self.lost += doomed

        pumps = [asyncio.create_task(forward()), asyncio.create_task(backward())]
        with suppress(asyncio.CancelledError):
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        client_out.close()
        target_out.close()
        for pump in pumps:
            pump.cancel()
        await asyncio.gather(*pumps, return_exceptions=True)
