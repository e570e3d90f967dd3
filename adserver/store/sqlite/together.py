"""Make one call of the many that are asked for in the same turn of the loop."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any, Generic, TypeVar

Q = TypeVar("Q")
A = TypeVar("A")


class Together(Generic[Q, A]):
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
        questions, waiters, self._questions, self._waiters = self._questions, self._waiters, [], []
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
