"""The store's thread, and the batching of reads."""

import asyncio
import threading

import pytest

from adserver.ledger.store.sqlite.worker_thread import RequestBatcher, WorkerThread


async def test_the_thread_outlasts_an_error_and_takes_no_calls_once_stopped():
    worker = WorkerThread("worker")
    with pytest.raises(ZeroDivisionError):
        await worker.run(lambda: 1 / 0)
    assert (await worker.run(threading.current_thread)).name == "worker"
    worker.stop()
    with pytest.raises(OSError, match="closed"):
        worker.run(threading.current_thread)


async def test_the_questions_of_one_turn_share_a_call_though_one_is_cancelled():
    async def total(questions):
        return sum(questions)

    batcher = RequestBatcher(total)
    first, second, third = map(batcher.ask, (1, 2, 4))
    second.cancel()
    assert await asyncio.gather(first, third) == [7, 7]
    assert await batcher.ask(8) == 8
