"""Telling crawlers from browsers and publishing systems."""

from crawleruseragents import CRAWLER_USER_AGENTS_DATA

from adserver.visitors.crawlers import is_crawler
from tests.support.contracts import contract
from tests.support.servers import TOKEN
from tests.support.visitors import GOOGLEBOT, WEBKIT

HUMAN_AGENTS = [
    "curl/8.5.0",
    "Python/3.11 aiohttp/3.14.5",
    "python-requests/2.32",
    "okhttp/4.12.0",
    f"Mozilla/5.0 (X11; Linux x86_64) {WEBKIT} HeadlessChrome/140.0.0.0 Safari/537.36",
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:140.0) Gecko/20100101 Firefox/140.0",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) Mobile/15E148 [FBAN/FBIOS;FBAV/480]",
    f"Mozilla/5.0 (Linux; Android 9; CUBOT X19) {WEBKIT} Chrome/90 Mobile Safari/537.36",
    f"Mozilla/5.0 (Linux; Android 12) {WEBKIT} Chrome/99 SogouMSE,SogouMobileBrowser/5.28",
]


def test_listed_crawlers_are_known_and_browsers_and_tools_are_not():
    tools = {"http-library", "browser-automation"}
    listed = [c for c in CRAWLER_USER_AGENTS_DATA if not tools & set(c["tags"])]
    agents = [agent for crawler in listed for agent in crawler["instances"]]
    assert len(agents) > 1000
    assert [agent for agent in agents if not is_crawler(agent)] == []
    assert is_crawler("BrandNewBot/0.1")
    assert list(filter(is_crawler, HUMAN_AGENTS)) == []


async def test_a_publishing_system_with_the_token_is_no_crawler(serve):
    client = await serve(contracts=[contract()])
    for agent, token, source in (
        ("WordPress/6.4; https://news.example", True, "contract"),
        ("WordPress/6.4; https://news.example", False, "none"),
        (GOOGLEBOT, True, "none"),
        ("facebookexternalhit/1.1", True, "none"),
    ):
        headers = {"User-Agent": agent} | ({"Authorization": f"Bearer {TOKEN}"} if token else {})
        assert (await client.ad(headers=headers))["source"] == source
