"""An entry on its way to the store."""

import asyncio
import logging
import math
from collections.abc import Callable

from adserver.ledger.store.base import Entry

log = logging.getLogger(__name__)


class PendingEntry:
    """Fill in `entry` before the next await. Its fate does not depend on who still waits for it."""

    __slots__ = ("_followers", "_stored", "_waiters", "entry", "time")

    def __init__(self, entry: Entry, time: float = math.inf) -> None:
        self.entry = entry
        self.time = time
        self._stored: bool | None = None
        self._waiters: list[asyncio.Future[int | None]] = []
        self._followers: list[Callable[[bool], object]] = []

    @property
    def waiters(self) -> int:
        return len(self._waiters)

    def commit_outcome(self) -> asyncio.Future[int | None]:
        """None once it is stored, or the index of a refused claim once it has been taken back.

        StoreError says neither: the commit may have been stored and its reply lost.
        """
        self._waiters.append(asyncio.get_running_loop().create_future())
        return self._waiters[-1]

    def then(self, follow: Callable[[bool], object]) -> None:
        """Call back with whether it was stored, as soon as that is certain."""
        if self._stored is None:
            self._followers.append(follow)
        else:
            follow(self._stored)

    def fail(self, error: Callable[[], Exception]) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_exception(error())

    def decide(self, refused: int | None) -> None:
        self._stored = stored = refused is None
        followers = self._followers
        self._followers = []
        for follow in followers:
            try:
                follow(stored)
            except Exception:
                log.exception("a step that follows a commit has failed")
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(refused)
