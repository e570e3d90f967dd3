"""A peer that answers HTTP requests with the exact bytes that a test gives it."""

import asyncio
from contextlib import asynccontextmanager, suppress

from adserver.demand.http.connection import HttpFailure

OK = b"HTTP/1.1 200 OK\r\n"


def framed(body, headers=b""):
    return OK + headers + b"Content-Length: %d\r\n\r\n%b" % (len(body), body)


@asynccontextmanager
async def peer(*replies, gate=None):
    """Answers requests with `replies` in turn, in small pieces, and hangs up after the last."""
    waiting, heads, handlers = list(replies), [], []

    async def answer(reader, writer):
        handlers.append(asyncio.current_task())
        with suppress(OSError, asyncio.IncompleteReadError, asyncio.CancelledError):
            while waiting:
                heads.append((len(handlers), await reader.readuntil(b"\r\n\r\n")))
                if gate:
                    await gate.wait()
                reply = waiting.pop(0)
                for piece in (reply[:9], reply[9:]):
                    writer.write(piece)
                    await asyncio.sleep(0.001)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", heads
        for handler in handlers:
            handler.cancel()
        await asyncio.gather(*handlers)


async def outcome(transport, *request):
    reply = await transport.request(*request)
    return reply.kind if isinstance(reply, HttpFailure) else (reply.status, reply.body)
