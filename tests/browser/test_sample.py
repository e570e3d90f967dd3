"""The sample page, from its first ad to a new contract."""

import tomllib

from playwright.async_api import expect

from tests.browser.publisher import PRYING, in_the_browsers_loop
from tests.support.contracts import contract
from tests.support.processes import ROOT
from tests.support.servers import TOKEN, eventually, exchange, running

pytestmark = in_the_browsers_loop


def ad_in(page, slot_id):
    return page.frame_locator(f"[data-ad-slot={slot_id}] iframe")


async def test_from_the_sample_page_to_a_new_contract(page, sqlite_store, mock_exchange):
    shop = f"http://127.0.0.1:{mock_exchange.port}/healthz"
    config = {
        "store": sqlite_store,
        "count_on": "render",
        "server": {"sample_page": True},
        "exchanges": [exchange(mock_exchange)],
        "contracts": [
            contract(creatives=[{"size": "728x90", "html": "Spring sale", "click_url": shop}])
        ],
    }
    mock_exchange.bids = dict.fromkeys(["top", "lower", "sponsor", "feed"]) | {"side": 2.0}
    async with running(config) as client:
        await page.goto(client.url + "/sample")
        await expect(ad_in(page, "top").locator("body")).to_contain_text("Spring sale")
        await expect(ad_in(page, "side").locator("body")).to_contain_text("mock exchange")
        async with page.context.expect_page() as opened:
            await ad_in(page, "top").get_by_role("link").click()
        await (await opened.value).wait_for_url(shop)

        async def counted():
            report = await client.report()
            return (report["revenue"], report["contracts"][0]["clicks"]) == (0.006, 1)

        await eventually(counted)
        assert (len(mock_exchange.requests), await page.context.cookies()) == (1, [])

        await page.goto(client.url + "/dashboard")
        await page.get_by_label("Token").fill(TOKEN)
        await page.get_by_role("button", name="Sign in").click()
        await page.get_by_role("link", name="New contract").click()
        typed = {
            "id": "pry & co",
            "impressions": "100",
            "cpm": "9",
            "creatives-0-size": "300x250",
            "targeting": "region = north",
        }
        await page.get_by_text("HTML or an agency's tag").click()
        for name, text in (typed | {"creatives-0-html": PRYING}).items():
            await page.locator(f"[name={name}]").fill(text)
        await page.get_by_role("button", name="Save").click()
        await page.get_by_role("link", name="Overview").click()
        await expect(page.get_by_role("row", name="pry & co")).to_contain_text("0 of 100")

        await page.goto(client.url + "/sample")
        await expect(ad_in(page, "lower").locator("#result")).to_have_text(
            ",".join(["blocked"] * 4)
        )
        assert page.url == client.url + "/sample"

        await page.goto(client.url + "/dashboard")
        await page.get_by_role("button", name="Pause").click()
        await expect(page.get_by_role("row", name="pry & co")).to_contain_text("paused")
        await page.goto(client.url + "/sample")
        await expect(page.locator("[data-ad-slot=lower]")).to_have_attribute(
            "data-ad-source", "none"
        )


async def test_the_sample_shows_a_sponsorship_and_lazy_slots(page, sqlite_store):
    sample = tomllib.loads((ROOT / "config" / "adserver.toml").read_text())
    async with running(sample | {"store": sqlite_store, "exchanges": []}) as client:
        await page.goto(client.url + "/sample")
        await expect(ad_in(page, "sponsor").locator("body")).to_contain_text("Harbour Hotels")
        lazy = page.locator("[data-ad-lazy]").last
        await expect(lazy).to_have_attribute("data-ad-source", "waiting")
        await lazy.scroll_into_view_if_needed()
        await expect(lazy).to_have_attribute("data-ad-source", "house")
