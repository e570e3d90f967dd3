"""The limits on a form's body."""

import sys

import pytest

from tests.support.console import BASICS, picture, token_holder
from tests.support.processes import Daemon, free_port, write_config
from tests.support.servers import Client, running, session


@pytest.fixture(params=["aiohttp", "asgi"])
async def mounted(request, tmp_path, sqlite_store):
    if request.param == "aiohttp":
        async with running({"store": sqlite_store}) as client:
            yield client
        return
    config = write_config(tmp_path / "adserver.toml", store=sqlite_store)
    script = (
        "import sys, uvicorn, starlette.applications as s, adserver.asgi as a\n"
        "uvicorn.run(a.AdServerMiddleware(s.Starlette(), sys.argv[1]), port=int(sys.argv[2]))"
    )
    daemon = Daemon(tmp_path, port := free_port(), sys.executable, "-c", script, config, port)
    async with daemon, session() as http:
        yield Client(http, daemon.url + "/ads")


async def test_only_an_upload_may_be_large(mounted):
    admin, large = await token_holder(mounted), picture(300, 250) + bytes(1_500_000)
    form = await admin.open("/new")
    assert (await form.submit(BASICS | {"creatives-0-upload": large})).status == 303
    (creative,) = (await mounted.ok("GET", "/v1/contracts/new"))["creatives"]
    assert await mounted.ok("GET", creative["image_url"], {}) == large
    assert (await form.submit({"creatives-0-upload": bytes(16 << 20)})).status == 413
    assert (await (await admin.open("/keys")).submit(name="k" * 300_000)).status == 413
    assert (await mounted.call("POST", "/v1/contracts", data=" " * 300_000)).status == 413
