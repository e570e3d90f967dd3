"""An advertiser cannot open a rival's pages."""

from tests.support.console import new_key, new_user, token_holder
from tests.support.contracts import contract
from tests.support.servers import slot


async def test_an_advertiser_cannot_ask_for_a_rivals(serve):
    own, rival = contract(advertiser="ACME"), contract("b", advertiser="rival")
    client = await serve(contracts=[own, rival], ignore_case=True)
    await client.decide(slot(), slot("side"))
    admin = await token_holder(client)
    person, key = (
        await new_user(admin, "al", "advertiser", "acme"),
        await new_key(admin, "k", "advertiser", "acme"),
    )
    for path in (
        "/contracts/b/delivery",
        "/contracts/b/preview?creative=b-1",
        "/daily.csv?contract=b",
    ):
        assert (await person.open(path)).status == 404
    for path in ("/statement", "/report", "/report.csv"):
        assert (await person.open(f"{path}?advertiser=rival")).status == 403
    for path in (
        "/report?contract=b",
        "/contracts?advertiser=rival",
        "/contracts?q=rival&state=all",
    ):
        assert (await person.open(path)).rows() == []
    assert (await client.call("GET", "/v1/contracts/b", key)).status == 404
    assert [each["id"] for each in (await client.ok("GET", "/v1/contracts", key))["contracts"]] == [
        "a"
    ]
