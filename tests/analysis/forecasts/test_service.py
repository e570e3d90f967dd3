"""The queue, the time limit and the worker process of forecasts."""

import asyncio

import pytest

from adserver.analysis.forecasts import service
from adserver.analysis.forecasts.request import read_draft
from adserver.errors import OverloadedError
from tests.support.servers import Clock, eventually, running


async def test_the_queue_and_the_time_are_limited_and_cancelling_ends_the_worker(
    sqlite_store, monkeypatch
):
    clock, draft = Clock(), read_draft('{"impressions": 5}')
    async with running({"store": sqlite_store}, clock) as client:
        await client.decide()
        forecasts = client.node.forecasts
        monkeypatch.setattr(service, "_WORKER", "import time; time.sleep(100)")
        waiting = [asyncio.create_task(forecasts.for_draft(draft)) for _ in range(5)]
        await eventually(lambda: forecasts._worker)
        worker, refused = forecasts._worker, await client.call("GET", "/v1/forecast")
        assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
        await client.decide()
        for task in waiting:
            task.cancel()
        await asyncio.wait(waiting)
        assert worker.returncode is not None

        monkeypatch.setattr(service, "TIME_LIMIT_SECONDS", 0.2)
        with pytest.raises(OverloadedError, match="took over"):
            await forecasts.for_draft(draft)
