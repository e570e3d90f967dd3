"""Make one call of the many that are asked for in the same turn of the loop."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from functools import partial
from queue import SimpleQueue
from typing import Any, Generic, TypeVar

T = TypeVar("T")

Q = TypeVar("Q")
A = TypeVar("A")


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


class RequestBatcher(Generic[Q, A]):
    """Each caller gets the answer to all of their questions. Cancelling one disturbs no other."""

    def __init__(self, answer: Callable[[list[Q]], Coroutine[Any, Any, A]]) -> None:
        self._answer = answer
        self._questions: list[Q] = []
        self._waiters: list[asyncio.Future[A]] = []
        self._calls: set[asyncio.Task[None]] = set()

    def ask(self, question: Q) -> asyncio.Future[A]:
        loop = asyncio.get_running_loop()
        if not self._questions:
            self._calls.add(call := loop.create_task(self._call()))
            call.add_done_callback(self._calls.discard)
        self._questions.append(question)
        self._waiters.append(loop.create_future())
        return self._waiters[-1]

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
