"""Reading the roll-ups while sales go on."""

from tests.support.contracts import contract
from tests.support.reports import table


async def test_sales_made_while_a_day_is_read_leave_no_stray_rows(serve, store, monkeypatch):
    client = await serve(store=store, contracts=[contract(impressions=1000)])
    await client.ad()
    await client.ok(
        "POST", "/v1/adjustments", json={"contract": "a", "amount": 1, "reason": "Agreed"}
    )
    db = client.node.context.ledger.store

    async def pages(period, real=db.pages):
        await client.ad()
        async for page in real(period):
            yield page

    monkeypatch.setattr(db, "pages", pages)
    assert await table(client, "by=slot", "slot", "impressions", "revenue") == [
        ("", 0, 1.0),
        ("top", 3, 0.012),
    ]
