"""One thread that runs calls in order. It costs less for each than `run_in_executor` does."""

import asyncio
import threading
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")


class WorkerThread:
    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[tuple[Callable[[], Any], asyncio.Future[Any]] | None] = (
            SimpleQueue()
        )
        threading.Thread(target=self._work, name=name, daemon=True).start()
        self._stopped = False

    def run(self, call: Callable[[], T]) -> asyncio.Future[T]:
        if self._stopped:
            raise OSError("it has been closed")
        future = asyncio.get_running_loop().create_future()
        self._calls.put((call, future))
        return future

    def stop(self) -> None:
        self._stopped = True
        self._calls.put(None)

    def _work(self) -> None:
        while job := self._calls.get():
            _perform(*job)


def _perform(call: Callable[[], T], future: asyncio.Future[T]) -> None:
    try:
        deliver = partial(future.set_result, call())
    except Exception as error:
        deliver = partial(future.set_exception, error)
    future.get_loop().call_soon_threadsafe(lambda: future.cancelled() or deliver())
