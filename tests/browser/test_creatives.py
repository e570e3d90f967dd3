"""Clicks, and what a creative can reach."""

import pytest
from playwright.async_api import expect

from tests.browser.publisher import ANOTHER_SITE, in_the_browsers_loop, showing, slot, tag
from tests.support.servers import eventually

pytestmark = in_the_browsers_loop

PLAYER = """<button onclick="this.textContent = 'Playing'">Play</button>
<div id="next">Next</div><p>Buy now</p><a href="SITE/terms.html">Terms</a>
<script>next.addEventListener("click", () => next.textContent = "Second")</script>"""

PRYING = """<p id="result"></p><script>
const attempts = [
  () => parent.document.title,
  () => { top.location = "about:blank"; },
  () => (localStorage.setItem("k", "stored"), localStorage.getItem("k")),
  () => (document.cookie = "k=v; SameSite=None; Secure; Partitioned", document.cookie),
];
result.textContent = attempts.map((f) => { try { return f(); } catch { return "blocked"; } });
</script>"""


async def sell(site, html):
    """A creative that needs the site's address is saved once that is known."""
    terms = showing(html.replace("SITE", site.url), click_url=site.url + "/shop.html")
    await site.client.ok("POST", "/v1/contracts", json=terms)


async def click_leads_to(site, target, name):
    async with site.page.context.expect_page() as opened:
        await target.click()
    tab = await opened.value
    await tab.wait_for_url(f"{site.url}/{name}")
    await tab.close()


@pytest.mark.parametrize(
    "html",
    [
        "Plain text",
        '<a href="#">A placeholder link</a>',
        '<a href="${CLICK_URL}https://shop.example/?r=[timestamp]">An agency\'s link</a>',
        """<p onclick="window.open(decodeURIComponent('%%CLICK_URL_ESC%%'))">Scripted</p>""",
    ],
)
async def test_a_click_opens_the_stored_target_once(publish, html):
    site = await publish()
    await sell(site, html)
    await site.open(tag(), slot())
    await site.counts(delivered=1)
    await click_leads_to(site, site.ad().locator("a, p").last, "shop.html")
    await site.counts(clicks=1)
    assert site.page.context.pages == [site.page]


@pytest.mark.parametrize(
    ("isolated", "text", "target"),
    [(None, "Buy now", "shop.html"), (ANOTHER_SITE, "Terms", "terms.html")],
)
async def test_an_interactive_creative_stays_usable(publish, isolated, text, target):
    site = await publish(isolated=isolated)
    await sell(site, PLAYER)
    opened = []
    site.page.context.on("page", lambda tab: opened.append(tab))
    await site.open(tag(), slot())
    await site.counts(delivered=1)
    for before, after in {"Play": "Playing", "Next": "Second"}.items():
        await site.ad().get_by_text(before).click()
        await expect(site.ad().get_by_text(after)).to_be_visible()
    await site.counts(clicks=0)
    await click_leads_to(site, site.ad().get_by_text(text), target)
    await site.counts(clicks=1)
    assert len(opened) == 1


async def test_the_creative_origin_gives_cookies_and_storage_but_not_the_page(publish):
    site = await publish(showing(PRYING), isolated=ANOTHER_SITE)
    await site.open(tag(), slot())
    await site.shows("top", "blocked,blocked,stored,k=v")
    await site.counts(delivered=1)
    assert await site.page.evaluate("[localStorage.length, document.cookie]") == [0, ""]

    await site.page.evaluate("document.body.prepend(document.querySelector('[data-ad-slot]'))")
    await site.shows("top", "blocked,blocked,stored,k=v")
    assert site.beacons.count("") == 1


async def test_storage_lasts_where_the_browser_allows_it(publish):
    counter = "<script>document.write(localStorage.views = +(localStorage.views ?? 0) + 1)</script>"
    site = await publish(showing(counter), isolated="creatives.news.test")
    for views in "12":
        await site.open(tag(), slot())
        await site.shows("top", views)


async def test_a_frame_url_on_the_pages_or_the_servers_origin_is_refused(publish):
    site = await publish(showing(PRYING))
    for frame_url in (site.url + "/frame.html", site.ads_url + "/v1/frame", "about:blank"):
        misconfigured = f"""<script>const json = Response.prototype.json;
            Response.prototype.json = async function () {{
              return {{...await json.call(this), frame_url: "{frame_url}"}};
            }}</script>"""
        await site.open(misconfigured, tag(), slot())
        await site.shows("top", ",".join(["blocked"] * 4))
        await eventually(lambda url=frame_url: any(url in line for line in site.warnings))
