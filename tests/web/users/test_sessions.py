"""Access begins and ends on every node."""

from tests.support.console import Person, new_key, new_user, token_holder
from tests.support.servers import running


async def test_access_holds_and_ends_on_every_node(redis_store):
    async with running({"store": redis_store}) as one, running({"store": redis_store}) as two:
        admin = await token_holder(one)
        key, ann = await new_key(admin, "feed", "viewer"), await new_user(admin, "Ann", "editor")
        elsewhere = Person(two, ann.headers)
        assert (await two.call("GET", "/v1/report", key)).status == 200
        assert (await elsewhere.open("/new")).status == 200

        await (await admin.open("/users/ann")).submit(role="viewer")
        assert (await elsewhere.open("/new")).status == 403
        keys = await admin.open("/keys")
        csrf = {"csrf": dict(keys.fields)["csrf"]}
        await admin.send("POST", keys.tree.xpath("//td/form/@action")[0], data=csrf)
        assert (await two.call("GET", "/v1/report", key)).status == 401

        stolen = Person(two, admin.headers)
        await admin.send("POST", "/dashboard/logout", data=csrf)
        assert (await stolen.open()).location == "/dashboard/login"
