"""Pages of raw events, and the author of an adjustment."""

from tests.support.console import new_key, token_holder
from tests.support.contracts import contract


async def test_each_page_of_events_begins_where_the_last_ended(serve):
    client = await serve()
    first = await client.decide()
    page = await client.ok("GET", "/v1/events")
    assert [event["id"] for event in page["events"]] == [first["id"]]
    second = await client.decide()
    page = await client.ok("GET", f"/v1/events?after={page['next']}")
    assert [event["id"] for event in page["events"]] == [second["id"]]
    assert await client.ok("GET", f"/v1/events?after={page['next']}") == page | {"events": []}
    for after in ("-1", "1.5", "²", "9" * 19):
        refused = await client.call("GET", "/v1/events", params={"after": after})
        assert (refused.status, refused.data["field"]) == (400, "after")


async def test_only_the_token_may_name_another_author(serve):
    client = await serve(contracts=[contract()])
    key = await new_key(await token_holder(client), "billing", "admin")
    credit = {"contract": "a", "amount": -1, "reason": "Agreed"}
    signed = credit | {"author": "Accounts"}
    refused = await client.call("POST", "/v1/adjustments", key, json=signed)
    assert (refused.status, refused.data["field"]) == (403, "author")
    assert (await client.ok("POST", "/v1/adjustments", key, json=credit))[
        "author"
    ] == "key: billing"
    assert (await client.ok("POST", "/v1/adjustments", json=signed))["author"] == "Accounts"
