"""Run the ad server in this process, on a real socket, and call it."""

import asyncio
import re
import time
from contextlib import asynccontextmanager

import aiohttp
from aiohttp import web

import adserver
from adserver.inputs.validation import convert

TOKEN = "test-token"
AUTH = {"Authorization": f"Bearer {TOKEN}"}
NOON = 1_772_452_800.0  # Monday 2 March 2026, 12:00 UTC.


class Clock:
    def __init__(self, now=NOON):
        self.now = now

    def __call__(self):
        return self.now


def slot(id="top", **more):
    return {"id": id, "sizes": ["300x250"], **more}


def exchange(mock, **more):
    # Generous, so that a busy test machine does not turn a bid into a time-out.
    return {"name": "mock", "url": mock.url, "timeout_ms": 5000, **more}


class Client:
    def __init__(self, http, url, server=None):
        self.http, self.url, self.server = http, url, server

    @property
    def node(self):
        return self.server._router.node

    @property
    def directory(self):
        return self.server._router.services.directory

    async def call(self, method, path, headers=AUTH, **options):
        """The response, with its body in `data`: parsed if JSON, else bytes."""
        url = path if "://" in path else self.url + path
        request = self.http.request(method, url, headers=headers, allow_redirects=False, **options)
        async with request as response:
            is_json = response.content_type == "application/json"
            response.data = await (response.json() if is_json else response.read())
            return response

    async def ok(self, method, path, headers=AUTH, **options):
        response = await self.call(method, path, headers, **options)
        assert response.status < 400, response.data
        return response.data

    async def decide(self, *slots, headers=AUTH, **fields):
        page = {"slots": slots or [slot()], **fields}
        return await self.ok("POST", "/v1/decisions", headers, json=page)

    async def ad(self, *slots, **fields):
        return (await self.decide(*slots, **fields))["ads"][0]

    async def report(self):
        return await self.ok("GET", "/v1/report")

    async def account(self, contract_id="a"):
        return next(row for row in (await self.report())["contracts"] if row["id"] == contract_id)

    async def events(self):
        found, after = [], 0
        while (page := await self.ok("GET", f"/v1/events?after={after}"))["events"]:
            found, after = found + page["events"], page["next"]
        return found


async def sign_in(client):
    response = await client.call("POST", "/dashboard/login", {}, data={"token": TOKEN})
    cookie = response.headers["Set-Cookie"]
    assert "HttpOnly; SameSite=Strict" in cookie
    headers = {"Cookie": cookie.partition(";")[0]}
    page = (await client.ok("GET", "/dashboard", headers)).decode()
    return headers, re.search(r'name="csrf" value="(.+?)"', page)[1]


def session():
    connector = aiohttp.TCPConnector(limit=0)
    return aiohttp.ClientSession(connector=connector, cookie_jar=aiohttp.DummyCookieJar())


@asynccontextmanager
async def listening(app, **site):
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", 0, **site).start()
        yield f"http://127.0.0.1:{runner.addresses[0][1]}"
    finally:
        await runner.cleanup()


@asynccontextmanager
async def running(config, clock=time.time, token=TOKEN):
    """`config` is a file's path, or what such a file would hold."""

    def build():
        source = convert(config, adserver.Config) if isinstance(config, dict) else config
        return adserver.AdServer(source, token=token, clock=clock)

    app = web.Application()
    server = adserver.setup(app, await asyncio.to_thread(build), prefix="")
    async with listening(app) as url, session() as http:
        yield Client(http, url, server)


async def eventually(check, seconds=20):
    """Wait until `check`, plain or async, gives something true."""
    deadline = time.monotonic() + seconds
    while True:
        result = check()
        if result := (await result if asyncio.iscoroutine(result) else result):
            return result
        assert time.monotonic() < deadline, "the condition never came true"
        await asyncio.sleep(0.02)
