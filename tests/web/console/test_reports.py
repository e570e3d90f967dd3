"""The order of the report page, and what the statement page refuses."""

from tests.support.console import token_holder
from tests.support.contracts import contract
from tests.support.servers import Clock, slot


async def test_days_go_by_date_and_anything_else_by_revenue(serve):
    clock = Clock()
    client = await serve(clock)
    await client.ad(slot("bottom", bid=1000))
    clock.now += 86_400
    await client.ad(slot("top", bid=3000))
    admin = await token_holder(client)
    for query, expected in {
        "": [["2026-03-02", "1.00"], ["2026-03-03", "3.00"]],
        "by=slot": [["top", "3.00"], ["bottom", "1.00"]],
        "by=slot&order=labels": [["bottom", "1.00"], ["top", "3.00"]],
    }.items():
        page = await admin.open(f"/report?{query}")
        assert [row[:2] for row in page.rows()[:2]] == expected, query


async def test_a_statement_needs_a_known_advertiser_and_a_month(serve):
    admin = await token_holder(await serve(contracts=[contract(advertiser="acme")]))
    for query, status in (("acme", 200), ("nobody", 404), ("acme&month=March", 400)):
        assert (await admin.open(f"/statement?advertiser={query}")).status == status
