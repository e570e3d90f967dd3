"""The limit on the labels of roll-ups."""

from adserver.ledger import rollups
from tests.support.reports import breakdown_rows
from tests.support.servers import Clock, running, slot


async def test_made_up_slots_cannot_swell_the_sums_or_push_real_ones_out(store, monkeypatch):
    async def flood(name):
        await client.decide(*(slot(f"{name}{n}") for n in range(30)))

    monkeypatch.setattr(rollups, "MOST_LABELS", 4)
    clock, config = Clock(), {"store": store, "auction": {"slot_floors": {"named": 1.0}}}
    for name in "ab":  # A restart makes no room.
        async with running(config, clock) as client:
            for _ in "123":
                await client.ad()
            await flood(name)
            await client.ad(slot("named"))
    async with running(config, clock) as client:
        counts = {label: count for label, count, *_ in await breakdown_rows(client, "by=slot")}
        assert counts == {"(other)": 57, "a0": 1, "a1": 1, "a2": 1, "named": 2, "top": 6}
        clock.now += 86_400
        await flood("c")
        await client.ad()
        assert "top" in [
            label for label, *_ in await breakdown_rows(client, "by=slot&from=2026-03-03")
        ]
