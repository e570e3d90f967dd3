"""A beacon means that the ad was drawn."""

import pytest

from tests.browser.publisher import in_the_browsers_loop, showing, slot, tag

pytestmark = in_the_browsers_loop

TOP = "document.querySelector('[data-ad-slot=top]')"


@pytest.mark.parametrize("leave", [f"{TOP}.remove()", "adserverTag.destroy('top')"])
async def test_a_slot_that_left_while_its_decision_was_out_is_not_counted(publish, leave):
    site = await publish(house=[{"size": "300x250", "html": "house"}])
    site.may_answer.clear()
    await site.open(tag(), slot(), slot("side"))
    await site.request()
    await site.page.evaluate(leave)
    site.may_answer.set()
    await site.becomes("events", ["rendered side", "viewable side"])
    assert site.beacons.count("") == 1


async def test_a_slot_that_was_hidden_meanwhile_is_counted_when_it_shows(publish):
    site = await publish(showing("a"))
    await site.page.clock.install()
    site.may_answer.clear()
    await site.open(tag(), slot())
    await site.request()
    await site.page.evaluate(f"{TOP}.hidden = true")
    site.may_answer.set()
    await site.has_sources("contract")
    await site.pass_time(2000)
    assert site.beacons == []
    await site.page.evaluate(f"{TOP}.hidden = false")
    await site.counts(delivered=1)


async def test_a_beacon_is_retried_until_it_is_taken(publish):
    site = await publish(showing("a"))
    site.failures["beacons"] = 2
    await site.open(tag(), slot())
    await site.counts(delivered=1, viewable=1)
    assert site.beacons == ["", "", "", "event=viewable"]


async def test_viewable_is_half_the_pixels_for_an_unbroken_second(publish):
    site = await publish(showing("a"))
    await site.page.clock.install()
    await site.open(tag(), slot(style="margin:620px 0 2000px"))  # 100 of its 250 rows are in view.
    await site.counts(delivered=1)
    await site.pass_time(2000)
    assert site.beacons == [""]
    waited = await site.page.evaluate("""async () => {
        const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
        const frame = () => new Promise(requestAnimationFrame);
        scrollTo(0, 30); await pause(400);
        scrollTo(0, 0); await frame(); await frame(); await frame();
        const start = performance.now();
        scrollTo(0, 30);
        await new Promise((resolve) => addEventListener("adserver:viewable", resolve));
        return performance.now() - start;
    }""")
    assert waited >= 990
    await site.counts(delivered=1, viewable=1)


async def test_an_ad_is_counted_where_the_page_allows_no_inline_script(publish):
    site = await publish(showing("a"))
    site.files["strict.html"] = (
        f'<meta http-equiv="Content-Security-Policy" content="script-src {site.ads_url}">'
        + tag().replace("TAG_URL", site.ads_url + "/tag.js")
        + slot()
    )
    await site.page.goto(site.url + "/strict.html")
    await site.counts(delivered=1)
