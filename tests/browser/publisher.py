"""A publisher's site and its ad server, on different origins, for a browser to visit."""

import asyncio
import json
from contextlib import asynccontextmanager
from functools import cache
from html import escape

import pytest
from aiohttp import web
from playwright.async_api import expect

import adserver
from adserver.inputs.validation import convert
from adserver.serving.tracking import IMPRESSION_PATH
from tests.support.contracts import contract
from tests.support.npm import output_of
from tests.support.processes import free_port
from tests.support.servers import TOKEN, Client, eventually, listening, session

# The tests share one browser, and so one event loop.
in_the_browsers_loop = pytest.mark.asyncio(loop_scope="session")

# Browsers treat this name as secure, which a frame from another site needs for its cookies.
ANOTHER_SITE = "creatives.localhost"

RECORD_EVENTS = """<script>events = [];
for (const name of ["rendered", "empty", "viewable"])
  addEventListener("adserver:" + name, ({detail}) => events.push(`${name} ${detail.slot}`));
</script>"""

# Playwright's clock stands in for requestAnimationFrame, but observers wait for a real frame.
NEXT_FRAME = """new Promise((resolve) => {
  const observer = new IntersectionObserver(() => resolve(observer.disconnect()));
  observer.observe(document.body);
})"""
LATER_REQUEST = "async (url) => { await fetch(url, {mode: 'no-cors'}) }"

PRYING = """<p id="result"></p><script>
const reach = [() => parent.document.title, () => document.cookie, () => localStorage.length,
               () => { top.location = "about:blank"; }];
const attempt = (f) => { try { f(); return "reached"; } catch { return "blocked"; } };
result.textContent = reach.map(attempt);
</script>"""


def attributes(prefix, values):
    texts = {k: v if isinstance(v, str) else json.dumps(v) for k, v in values.items()}
    return " ".join(f'{prefix}{k.replace("_", "-")}="{escape(v)}"' for k, v in texts.items())


def slot(name="top", sizes="300x250", style="", **data):
    data = {"slot": name, "sizes": sizes, **data}
    return f'<div style="{style}" {attributes("data-ad-", data)}></div>'


def tag(**data):
    return f'<script async src="TAG_URL" {attributes("data-", data)}></script>'


def showing(html, id="a", **creative):
    return contract(id, 1000, creatives=[{"size": "300x250", "html": html, **creative}])


@cache
def bundle(name):
    return output_of("bundle.js", name)


class Site:
    def __init__(self, page):
        self.page, self.files = page, {}
        self.url = self.ads_url = self.client = None
        self.requests = []  # The body of each decision request.
        self.beacons = []  # The query of each beacon, as it arrives.
        self.warnings = []
        self.failures = {"decisions": 0, "beacons": 0}  # How many to answer with 503.
        self.may_answer = asyncio.Event()  # Cleared, it holds decisions back.
        self.may_answer.set()
        page.on("request", self._note_request)
        page.on("console", lambda line: line.type == "warning" and self.warnings.append(line.text))

    def add(self, name, html):
        start = f'<!doctype html><meta charset="utf-8">{RECORD_EVENTS}<body style="margin:0">'
        self.files[name] = start + html.replace("TAG_URL", self.ads_url + "/tag.js")

    async def use(self, script):
        self.files[script] = await asyncio.to_thread(bundle, script)

    async def open(self, *html):
        self.add("article.html", "".join(html))
        await self.page.goto(
            self.url + "/article.html?email=private", wait_until="domcontentloaded"
        )

    async def append(self, *html):
        """Adds markup to the page as a feed would, and runs its scripts."""
        await self.page.evaluate(
            "html => document.body.append(document.createRange().createContextualFragment(html))",
            "".join(html).replace("TAG_URL", self.ads_url + "/tag.js"),
        )

    def ad(self, name="top", at=0):
        return self.page.locator(f"[data-ad-slot={name}] iframe").nth(at).content_frame

    async def shows(self, name, text):
        await expect(self.ad(name).locator("body")).to_have_text(text, use_inner_text=True)

    async def has_sources(self, *sources):
        """Waits until the slots, in order, have these values of `data-ad-source`."""
        await self.becomes(
            "[...document.querySelectorAll('[data-ad-slot]')].map(e => e.dataset.adSource ?? null)",
            list(sources),
        )

    async def becomes(self, expression, value):
        await settles(lambda: self.page.evaluate(expression), value)

    async def pass_time(self, milliseconds):
        """Runs the page's timers ahead, and waits for any request that they make.

        The test has to call `page.clock.install()` before it opens the page.
        """
        await self.page.evaluate(NEXT_FRAME)  # Observers have started their timers.
        await self.page.clock.run_for(milliseconds)
        await self.page.evaluate(NEXT_FRAME)
        await self.page.evaluate(LATER_REQUEST, self.ads_url + "/healthz")

    async def request(self, at=0):
        await eventually(lambda: len(self.requests) > at)
        return self.requests[at]

    async def counts(self, contract_id="a", **expected):
        async def read():
            account = await self.client.account(contract_id)
            return {name: account[name] for name in expected}

        await settles(read, expected)

    def _note_request(self, request):
        if request.url.endswith("/v1/decisions"):
            self.requests.append(json.loads(request.post_data))

    async def serve_file(self, request):
        name = request.match_info["name"]
        kind = "text/javascript" if name.endswith(".js") else "text/html"
        return web.Response(text=self.files.get(name, ""), content_type=kind)

    async def bid(self, request):
        """Each of Prebid's bid requests carries, as its `params`, the bid that it is to get."""
        bid = {"width": 300, "height": 250, "currency": "USD", "ttl": 300, "netRevenue": True}
        bids = [bid | {"creativeId": "k7"} | each for each in json.loads(await request.text())]
        await asyncio.sleep(bids[0].get("delay", 0))
        return web.json_response(bids)

    @web.middleware
    async def interfere(self, request, handler):
        kind = None
        if request.path == "/v1/decisions":
            kind = "decisions"
            await self.may_answer.wait()
        elif request.path.startswith(IMPRESSION_PATH):
            kind = "beacons"
            self.beacons.append(request.query_string)
        if self.failures.get(kind):
            self.failures[kind] -= 1
            headers = {"Access-Control-Allow-Origin": "*"}
            return web.json_response({"error": "busy"}, status=503, headers=headers)
        return await handler(request)


async def settles(read, expected):
    for _ in range(400):
        if await read() == expected:
            return
        await asyncio.sleep(0.05)
    assert await read() == expected


@asynccontextmanager
async def publishing(page, config):
    """`isolated` in `config` is a host name for the creatives."""
    site, pages, port = Site(page), web.Application(), free_port()
    pages.router.add_post("/bid", site.bid)
    pages.router.add_get("/{name}", site.serve_file)
    async with listening(pages) as url, session() as http:
        site.url, site.ads_url = url.replace("127.0.0.1", "news.test"), f"http://ads.test:{port}"
        server = {"public_url": site.ads_url, "cors_origins": [site.url, url]}
        if host := config.pop("isolated", None):
            server["creative_origin"] = f"http://{host}:{port}"
        config = convert({"count_on": "render", "server": server, **config}, adserver.Config)
        app = web.Application(middlewares=[site.interfere])
        adserver.setup(
            app, await asyncio.to_thread(adserver.AdServer, config, token=TOKEN), prefix=""
        )
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
        await runner.setup()
        try:
            await web.TCPSite(runner, "127.0.0.1", port).start()
            site.client = Client(http, f"http://127.0.0.1:{port}")
            yield site
        finally:
            await runner.cleanup()
