"""The thread that does SQLite's blocking work, and a way to give it fewer, larger calls."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from functools import partial
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

T = TypeVar("T")
Q = TypeVar("Q")
A = TypeVar("A")

_Job = tuple[Callable[[], Any], asyncio.Future[Any]]


class WorkerThread:
    """One thread that runs calls in the order in which the event loop hands them over."""

    def __init__(self, name: str) -> None:
        self._calls: SimpleQueue[_Job | None] = SimpleQueue()  # None ends the thread.
        threading.Thread(target=self._work, name=name, daemon=True).start()
        self._stopped = False

    def run(self, call: Callable[[], T]) -> asyncio.Future[T]:
        """Queue a call, and return a future of its result. Cancelling does not stop the call."""
        if self._stopped:
            raise OSError("it has been closed")
        future = asyncio.get_running_loop().create_future()
        self._calls.put((call, future))
        return future

    def stop(self) -> None:
        """Refuse further calls, and let the thread end after those that are queued."""
        self._stopped = True
        self._calls.put(None)

    def _work(self) -> None:
        while job := self._calls.get():
            _perform(*job)


def _perform(call: Callable[[], T], future: asyncio.Future[T]) -> None:
    """Run a call on the thread, and hand its result or error to the future's loop."""
    try:
        deliver = partial(future.set_result, call())
    except Exception as error:
        deliver = partial(future.set_exception, error)

    def deliver_unless_cancelled() -> None:
        if not future.cancelled():
            deliver()

    future.get_loop().call_soon_threadsafe(deliver_unless_cancelled)


class RequestBatcher(Generic[Q, A]):
    """A batcher that makes one call for all questions asked in the same turn of the loop.

    Each caller gets the answer to the whole batch. Cancelling one disturbs no other.
    """

    def __init__(self, answer: Callable[[list[Q]], Coroutine[Any, Any, A]]) -> None:
        self._answer = answer
        self._questions: list[Q] = []
        self._waiters: list[asyncio.Future[A]] = []
        self._calls: set[asyncio.Task[None]] = set()

    def ask(self, question: Q) -> asyncio.Future[A]:
        """Add a question to the next call, and return a future of that call's answer."""
        loop = asyncio.get_running_loop()
        if not self._questions:
            call = loop.create_task(self._call())
            self._calls.add(call)
            call.add_done_callback(self._calls.discard)

        waiter = loop.create_future()
        self._questions.append(question)
        self._waiters.append(waiter)
        return waiter

    async def _call(self) -> None:
        questions = self._questions
        waiters = self._waiters
        self._questions = []
        self._waiters = []

        try:
            answer = await self._answer(questions)
        except Exception as error:
            for waiter in waiters:
                if not waiter.done():
                    waiter.set_exception(error)
            return
        for waiter in waiters:
            if not waiter.done():
                waiter.set_result(answer)
