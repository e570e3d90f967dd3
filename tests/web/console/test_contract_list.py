"""Finding contracts in the console."""

from tests.support.console import token_holder
from tests.support.contracts import contract
from tests.support.servers import Clock


async def test_search_filter_paging_and_status(serve):
    listed = [contract(f"c{n:02}", advertiser="Acme" if n < 3 else "other") for n in range(60)]
    client = await serve(Clock(), contracts=listed)
    await client.ok("POST", "/v1/contracts", json=contract("old", end="2026-01-01T00:00:00Z"))
    await client.ok("POST", "/v1/contracts", json=contract("a b%?#"))
    admin = await token_holder(client)

    async def found(query):
        return (await admin.open(f"/contracts?{query}")).tree.xpath("//td/a/b/text()")

    assert await found("order=name&page=2") == [*(f"c{n}" for n in range(49, 60)), "old"]
    assert await found("q=acme+c0") == await found("advertiser=Acme") == ["c02", "c01", "c00"]
    assert await found("state=ended") == ["old"]
    page = await admin.open("/contracts/a%20b%25%3F%23/delivery")
    paused = await admin.send("GET", (await page.submit(status="paused")).location)
    assert "What holds it backIt is paused." in paused.text
    assert await found("state=paused") == ["a b%?#"]
    await page.submit(status="archived")
    assert (await found("q=%3F"), await found("q=%3F&state=archived")) == ([], ["a b%?#"])
