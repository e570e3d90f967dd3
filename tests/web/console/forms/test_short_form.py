"""The short form that scripts post."""

from tests.support.console import BASICS
from tests.support.contracts import contract
from tests.support.servers import sign_in


async def test_the_short_form_creates_a_contract_and_is_refused_as_before(serve):
    client = await serve(contracts=[contract("filed")])
    headers, csrf = await sign_in(client)
    form = BASICS | {"csrf": csrf, "size": "300x250", "html": "x", "targeting": "a != b"}
    for path, status in (("new", 303), ("new", 409), ("contracts/filed", 409)):
        assert (
            await client.call("POST", f"/dashboard/{path}", headers, data=form)
        ).status == status
    stored = await client.ok("GET", "/v1/contracts/new")
    assert (stored.get("targeting"), stored["exclude"]) == (None, {"a": ["b"]})
    assert stored["creatives"] == [{"size": "300x250", "html": "x"}]
    assert b"set in the configuration file" in await client.ok(
        "GET", "/dashboard/contracts/filed", headers
    )

    part = f'--b\r\nContent-Disposition: form-data; name="csrf"\r\n\r\n{csrf}\r\n--b\r\n'
    for kind in ("multipart/form-data; boundary=b", "multipart/form-data"):
        cut_short = await client.call(
            "POST", "/dashboard/contracts/new", headers | {"Content-Type": kind}, data=part
        )
        assert (cut_short.status, b"cannot be read" in cut_short.data) == (400, True)
