"""The form that adjusts a contract's revenue."""

from tests.support.console import token_holder
from tests.support.contracts import contract
from tests.support.servers import Clock


async def test_an_adjustment_sent_twice_is_on_the_statement_once(serve):
    client = await serve(Clock(), contracts=[contract(cpm=4000, advertiser="acme")])
    for _ in range(3):
        await client.decide()
    admin = await token_holder(client)
    form = await admin.open("/contracts/a/adjust")
    assert (await form.submit(amount="-10.80")).errors == {"reason": "Is required."}
    for _ in range(2):
        assert (await form.submit(amount="-10.80", reason="The CPM was 400")).status == 303
    statement = await admin.open("/statement?advertiser=acme&month=2026-03")
    assert [row[-1] for row in statement.rows()] == ["12.00", "-10.80"]
    assert "Total 1.20 USD" in statement.text
    assert (await admin.open("/changes")).text.count("Adjusted contract a") == 1
    report = await admin.open("/report?by=advertiser&then=day&slot=")
    assert report.rows()[0][:4] == ["acme", "2026-03-02", "1.20", "3"]
    link = report.tree.xpath("//a[.='Download CSV']/@href")[0]
    assert b"acme,2026-03-02,3," in await client.ok("GET", link, admin.headers)
    assert (await admin.open("/report?from=yesterday")).status == 400
