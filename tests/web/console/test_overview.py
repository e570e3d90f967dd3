"""Which contracts the console's first page lists."""

from tests.support.console import token_holder
from tests.support.contracts import TEN_HOURS, contract
from tests.support.servers import Clock


async def test_ten_are_listed_with_those_at_risk_first_and_then_those_that_run(serve):
    contracts = [contract("behind", 1000, **TEN_HOURS), contract("running")]
    contracts += [contract(f"paused {n}", status="paused") for n in range(12)]
    clock = Clock()
    client = await serve(clock, contracts=contracts)
    clock.now += 2 * 3600
    page = await (await token_holder(client)).open()
    listed = page.tree.xpath("//td/a/b/text()")
    assert (listed[:2], len(listed)) == (["behind", "running"], 10)
