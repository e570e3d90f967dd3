"""Every route as every role, against the manual's table."""

import re

from adserver.web.access import ROLES_BY_ROUTE
from adserver.web.users.roles import ROLES
from tests.support.console import Person, new_key, new_user, token_holder
from tests.support.contracts import contract
from tests.support.manual import section_of
from tests.support.servers import slot

BODIES = {"/v1/explain": {"slots": [slot()]}, "/v1/forecast": contract("draft")}
QUERY = {
    "/v1/report/statement": "?advertiser=acme",
    "/dashboard/contracts/{id}/preview": "?creative=a-1",
}


def documented_roles():
    """The reference page's table is what the server is held to."""
    table = {}
    for row in re.findall(r"^\| `.*", section_of("reference/http-api", "Roles"), re.MULTILINE):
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
        if route.access == "private" or re.match("/dashboard(?!/login)", path)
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
