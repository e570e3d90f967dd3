"""A sponsorship's fee through edits of its flight."""

from tests.support.contracts import TEN_DAYS, contract, sponsorship
from tests.support.flights import DAY
from tests.support.servers import Clock


async def test_a_fee_is_neither_undone_by_new_dates_nor_earned_before_it_was_entered(serve):
    client = await serve(clock := Clock())
    mistyped = {key: when.replace("2026", "2025") for key, when in TEN_DAYS.items()}
    await client.ok("POST", "/v1/contracts", json=sponsorship(share=1, **mistyped))
    assert (await client.report())["revenue"] == 0
    await client.ok("PATCH", "/v1/contracts/s", json=TEN_DAYS)
    await client.ad()
    clock.now += 30 * DAY
    again = {key: when.replace("-03-", "-05-") for key, when in TEN_DAYS.items()}
    assert (await client.call("PATCH", "/v1/contracts/s", json=again)).status == 409
    assert (await client.report())["revenue"] == 100

    await client.ok("POST", "/v1/contracts", json=sponsorship("draft", status="paused"))
    await client.ok("PUT", "/v1/contracts/draft", json=contract("draft"))
