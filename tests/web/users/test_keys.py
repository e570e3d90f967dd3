"""What an API key is trusted with."""

from tests.support.console import new_key, token_holder
from tests.support.contracts import contract
from tests.support.servers import slot


async def test_only_an_admins_key_is_trusted_with_prices(serve):
    client = await serve(contracts=[contract()])
    admin = await token_holder(client)
    assert (await client.ad(headers=await new_key(admin, "one", "admin")))["price"] == 4
    editor = await new_key(admin, "two", "editor")
    assert "price" not in await client.ad(headers=editor)
    bidding = await client.call("POST", "/v1/decisions", editor, json={"slots": [slot(bid=1)]})
    assert bidding.status == 401
