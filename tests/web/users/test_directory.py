"""Users and keys outlive a restart."""

from tests.support.console import PASSWORD, Person, new_key, new_user, token_holder
from tests.support.contracts import contract
from tests.support.servers import TOKEN, running


async def test_users_and_keys_outlive_a_restart_and_no_secret_is_stored(store):
    async with running({"store": store}) as client:
        admin = await token_holder(client)
        key, ann = await new_key(admin, "feed", "editor"), await new_user(admin, "Ann", "admin")
        await client.ok("POST", "/v1/contracts", key, json=contract())
        await (await ann.open("/contracts/a")).submit(cpm="5")
        documents = client.node.context.ledger.store.documents
        stored = str([await documents(kind) for kind in ("user", "api_key", "session", "change")])
        secrets = PASSWORD, TOKEN, key["Authorization"][-40:], ann.headers["Cookie"][-40:]
        assert not any(secret in stored for secret in secrets)
    async with running({"store": store}, token="") as client:
        await client.ok("DELETE", "/v1/contracts/a", key)
        rows = (await Person(client, ann.headers).open("/changes")).rows()
        expected = [
            ("key: feed", "Archived contract a"),
            ("Ann", "Changed contract a cpm: 4.0 → 5.0"),
            ("key: feed", "Created contract a"),
            ("ADSERVER_TOKEN", "Created user Ann"),
            ("ADSERVER_TOKEN", "Created key feed"),
        ]
        for (who, what), (author, action) in zip(rows, expected, strict=True):
            assert (who[: len(author)], what[: len(action)]) == (author, action)
