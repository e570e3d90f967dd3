"""An advertiser's reports hold only its own figures."""

import re

from adserver.web.users.roles import TOKEN_HOLDER
from tests.support.contracts import contract
from tests.support.reports import table
from tests.support.servers import slot


async def test_an_advertiser_sees_only_its_own(serve):
    contracts = [contract(advertiser="Acme"), contract("b-secret", advertiser="rival")]
    client = await serve(contracts=contracts, ignore_case=True)
    key = await client.directory.keys.create(TOKEN_HOLDER, "k", "advertiser", "acme")
    own = {"Authorization": f"Bearer {key}"}
    for page in ({"values": {"a": 4}}, {"values": {"b-secret": 5}}, {"bid": 9.0}, {"values": {}}):
        await client.ad(slot(**page))
    await client.ok(
        "POST", "/v1/adjustments", json={"contract": "b-secret", "amount": 1, "reason": "Agreed"}
    )
    for path in ("", "/daily", "/daily.csv", "/statement", "/breakdown.csv?by=source,contract"):
        text = str(await client.ok("GET", f"/v1/report{path}", own))
        assert not re.search("secret|rival|exchange|beta|reserve", text), path
    assert (await client.ok("GET", "/v1/report", own))["revenue"] == 0.004
    assert await table(client, "by=slot", "revenue", "fill", headers=own) == [(0.004, None)]
    for query in ("contract=b-secret", "source=exchange", "source=none"):
        assert await table(client, query, "revenue", headers=own) == []
    for path, status in (
        ("statement?advertiser=rival", 403),
        ("breakdown?advertiser=rival", 403),
        ("daily?contract=b-secret", 404),
    ):
        assert (await client.call("GET", f"/v1/report/{path}", own)).status == status
