"""An entry on its way to the store."""

import asyncio
import logging
import math
from collections.abc import Callable

from adserver.ledger.store.base import Entry

log = logging.getLogger(__name__)


class PendingEntry:
    """An entry that waits for its commit, with those who want to know the outcome.

    Fill in `entry` before the next await. It is committed whether or not anyone still waits.
    """

    __slots__ = ("_callbacks", "_stored", "_waiters", "entry", "time")

    def __init__(self, entry: Entry, time: float = math.inf) -> None:
        self.entry = entry
        self.time = time
        self._stored: bool | None = None
        self._waiters: list[asyncio.Future[int | None]] = []
        self._callbacks: list[Callable[[bool], object]] = []

    @property
    def waiters(self) -> int:
        """How many callers have asked for the commit outcome."""
        return len(self._waiters)

    def commit_outcome(self) -> asyncio.Future[int | None]:
        """A future of the outcome: None if stored, or else the index of the refused claim.

        A refused entry has been taken back from the books by then. StoreError says neither: the
        commit may have been stored and its reply lost.
        """
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.append(waiter)
        return waiter

    def then(self, callback: Callable[[bool], object]) -> None:
        """Call back with whether it was stored, as soon as that is certain."""
        if self._stored is None:
            self._callbacks.append(callback)
        else:
            callback(self._stored)

    def fail(self, error: Callable[[], Exception]) -> None:
        """Raise a new `error()` in each waiter. Callbacks wait on, until `decide`."""
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_exception(error())

    def decide(self, refused: int | None) -> None:
        """Give the commit outcome to the callbacks, and then to those who still wait."""
        stored = refused is None
        self._stored = stored

        callbacks = self._callbacks
        self._callbacks = []
        for callback in callbacks:
            try:
                callback(stored)
            except Exception:
                log.exception("a step that follows a commit has failed")

        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(refused)
