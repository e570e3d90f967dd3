"""Native ads, in the publisher's own template."""

from playwright.async_api import expect

from tests.browser.publisher import in_the_browsers_loop, slot, tag
from tests.support.contracts import contract
from tests.support.servers import eventually, exchange

pytestmark = in_the_browsers_loop

CARD = """<template id="card"><article><a data-ad-field="link"><img data-ad-field="image">
<h3 data-ad-field="title"></h3></a><p data-ad-field="body"></p></article></template>"""
MARKUP = '<b onclick="x">Tea</b> & cake'


async def test_text_stays_text_and_a_label_is_added(publish, page):
    creative = {"native": {"title": MARKUP, "sponsor": "Acme"}, "click_url": "https://shop.test/"}
    site = await publish(contract(creatives=[creative]), contract("b", cpm=1.0))
    hidden = slot("hidden", "", "display:none", native="")
    await site.open(CARD, slot("feed", "", native="#card"), slot(native="#card"), hidden, tag())

    feed = page.locator("[data-ad-slot=feed]")
    await expect(feed.locator("article h3")).to_have_text(MARKUP)
    await expect(feed.locator("small")).to_have_text("Sponsored by Acme")
    await expect(feed.locator("b, img, p")).to_have_count(0)
    assert "/v1/clicks/" in await feed.locator("a").get_attribute("href")
    await site.shows("top", "b")
    await site.counts(delivered=1, viewable=1)
    assert [each["id"] for each in (await site.request())["slots"]] == ["feed", "top"]

    await page.evaluate("adserverTag.destroy('feed')")
    await expect(feed).to_be_empty()


async def test_an_exchanges_trackers_fire_once_each(mock_exchange, publish, page):
    mock_exchange.bids["feed"] = 2.0
    site = await publish(exchanges=[exchange(mock_exchange)])
    await site.open(slot("feed", "", "width:300px", native=""), tag())
    await expect(page.locator("[data-ad-field=label]")).to_have_text("Sponsored by Bidder scripted")
    await eventually(lambda: mock_exchange.tracked == ["impression", "viewable"])
    assert await page.locator("img").evaluate("image => image.naturalWidth") > 0

    await page.get_by_text("An offer from scripted").click()
    await eventually(lambda: sorted(mock_exchange.tracked[2:]) == ["click", "landing"])
    kinds = [event["type"] for event in await site.client.events()]
    assert sorted(kinds) == ["click", "decision", "impression", "view"]


async def test_a_slot_is_given_up_if_the_script_does_not_load(publish, page):
    site = await publish(contract(creatives=[{"native": {"title": "Tea"}}]), count_on="render")
    await page.route("**/native.js", lambda route: route.abort())
    await site.open(slot("feed", "", "height:50px", native="", collapse=""), tag())
    await expect(page.locator("[data-ad-slot=feed]")).to_have_attribute("data-ad-source", "none")
    await expect(page.locator("[data-ad-slot=feed]")).to_be_hidden()
    assert (await site.client.account())["delivered"] == 0
