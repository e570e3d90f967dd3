import asyncio
import re

from adserver.web.access import ROLES_BY_ROUTE
from adserver.web.users.roles import ROLES
from tests.support.console import PASSWORD, Person, new_key, new_user, token_holder
from tests.support.in_process import contract
from tests.support.processes import ROOT
from tests.support.servers import TOKEN, Clock, running, slot

BODIES = {"/v1/explain": {"slots": [slot()]}, "/v1/forecast": contract("draft")}
QUERY = {
    "/v1/report/statement": "?advertiser=acme",
    "/dashboard/contracts/{id}/preview": "?creative=a-1",
}


def documented_roles():
    """The reference page's table is what the server is held to."""
    table = {}
    for row in re.findall(r"^\| `.*", (ROOT / "docs/reference/roles.md").read_text(), re.MULTILINE):
        routes, *cells = row.strip("|").split("|")
        for methods, path in re.findall(r"`([A-Z ]+) (/\S*)`", routes):
            for method in methods.split():
                table[f"{method} {path}"] = {
                    r for r, c in zip(ROLES, cells, strict=True) if c.strip()
                }
    return table


async def test_every_route_as_every_role(serve):
    rival = contract("rival-ad", 5, 9, advertiser="rival")
    client = await serve(contracts=[rival], sample={"enabled": False})  # So forecasts end at once.
    await client.ok("POST", "/v1/contracts", json=contract(advertiser="acme", shortfall_cpm=1))
    await client.decide(slot(), slot("side"), slot("low", bid=1))
    table, routes = documented_roles(), client.server._router.routes
    guarded = {
        f"{method} {path}"
        for path, methods in routes.items()
        for method, route in methods.items()
        if route.access == "trusted" or re.match("/dashboard(?!/login)", path)
    }
    assert table == ROLES_BY_ROUTE
    assert table.keys() == guarded

    admin = await token_holder(client)
    for role in (None, *reversed(ROLES)):
        key, person, csrf = {}, Person(client), ""
        if role:
            own = "acme" if role == "advertiser" else ""
            key, person = (
                await new_key(admin, role, role, own),
                await new_user(admin, role, role, own),
            )
            csrf = (await person.open()).tree.xpath("//input[@name='csrf']/@value")[0]
        for route in sorted(table, key=lambda route: "logout" in route):
            method, path = route.split()
            url = path.replace("{id}", "a") + QUERY.get(path, "")
            if path.startswith("/dashboard"):
                data = {"csrf": csrf} if method == "POST" else None
                response = await client.call(method, url, person.headers, data=data)
                refused = 403 if role else 303
                assert role or response.headers["Location"] == "/dashboard/login"
            else:
                response = await client.call(method, url, key, json=BODIES.get(path, {}))
                refused = 403 if role else 401
            if role not in table[route]:
                assert response.status == refused, (role, route)
            elif method == "GET" and not re.search("users/|/v1/forecast", path):
                assert response.status == 200, (role, route, response.data)
            else:
                assert response.status in (200, 303, 400, 404, 409), (role, route, response.data)
            if role == "advertiser":
                text = re.sub(
                    "<style>.*</style>", "", str(response.data).replace("\\xce\\xb2", "β")
                )
                assert not re.search("(?i)rival|beta|β|\\breserve|shortfall_cpm|exchange", text), (
                    route
                )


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


async def test_only_an_admins_key_is_trusted_with_prices(serve):
    client = await serve(contracts=[contract()])
    admin = await token_holder(client)
    assert (await client.ad(headers=await new_key(admin, "one", "admin")))["price"] == 4
    editor = await new_key(admin, "two", "editor")
    assert "price" not in await client.ad(headers=editor)
    bidding = await client.call("POST", "/v1/decisions", editor, json={"slots": [slot(bid=1)]})
    assert bidding.status == 401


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


async def test_people_outlive_a_restart_and_no_secret_is_stored(store):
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


async def test_a_new_password_or_being_disabled_ends_sessions(serve):
    client = await serve()
    admin = await token_holder(client)
    ann = await new_user(admin, "Ann", "admin")
    assert (
        "name" in (await (await admin.open("/users")).submit(name="ANN", password=PASSWORD)).errors
    )
    assert (
        "advertiser" in (await (await admin.open("/keys")).submit(name="k", advertiser="a")).errors
    )
    assert "role" in (await (await ann.open("/users/Ann")).submit(role="viewer")).errors
    before, form = Person(client, ann.headers), await ann.open("/account")
    new = {"password": "another long one", "again": "another long one"}
    assert "current" in (await form.submit(new, current="a guess")).errors
    assert "password" in (await form.submit(current=PASSWORD, password="a", again="a")).errors
    await form.submit(new, current=PASSWORD)
    assert [(await each.open()).status for each in (before, ann)] == [303, 200]
    await (await admin.open("/users/Ann")).submit(disabled="on")
    assert (await ann.open()).status == 303
    assert (await ann.sign_in(name="Ann", password=new["password"])).status == 401


async def test_guesses_are_throttled_over_all_nodes(redis_store):
    clock, config = Clock(), {"store": redis_store}
    async with running(config, clock) as one, running(config, clock) as two:
        await new_user(await token_holder(one), "ann", "viewer")
        guesses = [Person(node).sign_in(name="Ann", password="guess") for node in (one, two) * 4]
        assert (
            sorted(page.status for page in await asyncio.gather(*guesses)) == [401] * 5 + [429] * 3
        )
        assert (await Person(one).sign_in(name="ann", password=PASSWORD)).status == 429
        for _ in range(7):  # Those that succeed do not count.
            assert (await Person(two).sign_in(token=TOKEN)).status == 303
        clock.now += 901
        assert (await Person(one).sign_in(name="ann", password=PASSWORD)).status == 303


async def test_the_log_keeps_every_entry_that_two_nodes_write_at_once(redis_store):
    async with running({"store": redis_store}) as one, running({"store": redis_store}) as two:
        logs = [node.node.change_log for node in (one, two)]
        await asyncio.gather(
            *(logs[n % 2].record(str(n % 2), "did", "thing", str(n)) for n in range(130))
        )
        found, before = await logs[0].read(lambda change: change.who == "1", count=20)
        while before:
            more, before = await logs[1].read(lambda change: change.who == "1", before, 20)
            found += more
        assert [int(change.name) for change in found] == list(range(129, 0, -2))
