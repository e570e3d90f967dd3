"""Long work in short steps, with the event loop free for decisions in between."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from itertools import islice
from typing import TypeVar

T = TypeVar("T")

_PAUSE_SECONDS = 0.001  # Long enough for the store's thread to get the GIL.


class TimeSlicer:
    """The pacer of long work on the event loop, which pauses it between steps.

    All of a node's reports share one, so that many at once delay a decision no more than one. A
    thread would not do: it would take the GIL for 5 ms each time that the loop made a call.
    """

    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def pause(self) -> None:
        """Let other work run. Callers resume one at a time."""
        async with self._turn:
            await asyncio.sleep(_PAUSE_SECONDS)

    async def split(self, items: Iterable[T], size: int) -> AsyncIterator[list[T]]:
        """The items in batches of `size`, with a pause between batches."""
        rest = iter(items)
        while part := list(islice(rest, size)):
            yield part
            if len(part) == size:
                await self.pause()
