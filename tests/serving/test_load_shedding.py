"""An overloaded node refuses page views early."""

import asyncio

import pytest

from adserver import Config, OverloadedError, Slot, StoreError
from adserver.config.schema import ServerConfig
from adserver.serving import load_shedding
from tests.support.servers import eventually, slot


async def test_past_the_limit_pages_are_refused_before_any_auction(bidder, serve, monkeypatch):
    monkeypatch.setattr(load_shedding, "_ALWAYS_ADMITTED_PAGES", 4)
    client = await serve(exchanges=[bidder.exchange()], count_on="render")
    beacon = (await client.ad())["impression_url"]
    client.node.decisions.shedder.limit, bidder.delay = 4, 1.5
    admitted = asyncio.gather(*(client.ad() for _ in range(4)))
    await eventually(lambda: len(bidder.requests) == 5)

    refused = await client.call("POST", "/v1/decisions", {}, json={"slots": [slot()]})
    assert (refused.status, refused.headers["Retry-After"]) == (503, "1")
    assert refused.data == {"error": "the server is overloaded"}
    for path in (beacon, "/healthz"):
        await client.ok("GET", path, {})
    await client.server.decide([Slot("job", ["300x250"])])  # A program's own calls just wait.
    await admitted
    assert (len(bidder.requests), (await client.report())["pages"]) == (6, 6)
    assert b"\nadserver_overloaded_total 1.0\n" in await client.ok("GET", "/metrics")
    assert issubclass(OverloadedError, StoreError)


@pytest.mark.parametrize("capacity", [1000, 20_000])
def test_the_limit_settles_where_decisions_take_the_target_time(monkeypatch, capacity):
    """A simulated node that serves `capacity` slots a second is offered three times that."""
    now, queue, free_at, waits = 0.0, [], 0.0, []
    monkeypatch.setattr(load_shedding, "monotonic", lambda: now)
    gate = load_shedding.LoadShedder()
    gate.configure(Config(server=ServerConfig(decision_target_ms=200)))
    for step in range(3 * capacity * 5):
        now = step / (3 * capacity)
        while queue and queue[0][0] <= now:
            entered = queue.pop(0)[1]
            gate.leave(1, entered)
            waits.append(now - entered)
        if not gate.is_full():
            free_at = max(free_at, now) + 1 / capacity
            queue.append((free_at + 0.08, gate.enter(1)))
    assert waits[-1] == pytest.approx(0.2, rel=0.15)
    assert len(waits) > 0.8 * capacity * 5
