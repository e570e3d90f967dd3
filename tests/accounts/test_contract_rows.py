"""Projected delivery, and which contracts are at risk."""

from tests.support.contracts import TEN_HOURS, contract, sponsorship
from tests.support.servers import Clock, slot


async def test_delivery_is_projected_and_risk_marked(serve):
    clock = Clock()
    contracts = [
        contract("slow", 1000, **TEN_HOURS),
        contract("fine", 40, **TEN_HOURS),
        contract("open"),
    ]
    client = await serve(clock, contracts=contracts)
    clock.now += 2 * 3600
    for name in ("slow", "fine") * 10:
        await client.ad(slot(values={name: 4}))
    rows = (await client.report())["contracts"]
    assert [(row["projected"], row["at_risk"]) for row in rows] == [
        (50, True),
        (40, False),
        (None, False),
    ]


async def test_a_sponsorship_that_a_rival_keeps_off_its_pages_is_at_risk(serve):
    terms = [sponsorship(share=1, category="cars"), contract("car", category="cars")]
    client = await serve(contracts=terms)
    for _ in range(20):
        answer = await client.decide(slot("lazy"), on_page=["car"])
        assert (answer["ads"][0]["contract"], answer["passed_over"]) == (None, ["s"])
    row = await client.account("s")
    assert (row["matched_pages"], row["sponsored_pages"], row["at_risk"]) == (20, 0, True)
