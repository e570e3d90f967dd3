"""Header bidding, with the real Prebid.js."""

import json

import pytest

from tests.browser.publisher import ANOTHER_SITE, in_the_browsers_loop, settles, showing, slot, tag

pytestmark = in_the_browsers_loop

# A busy test machine must not turn a bid into a time-out.
PATIENT = tag(prebid=15_000)
ONCE = ["bidWon", "adRenderSucceeded"]
PRYING = """<p id="result">Paid ${AUCTION_PRICE}</p><script>
const reaches = {page: () => parent.document.title, storage: () => localStorage.length};
for (const [name, reach] of Object.entries(reaches))
  try { reach(); result.textContent += ", " + name; } catch {}
</script>"""


def prebid(code="top", **bids):
    unit = {
        "code": code,
        "mediaTypes": {"banner": {"sizes": [[300, 250], [728, 90]]}},
        "bids": [{"bidder": name, "params": {"ad": name, **bid}} for name, bid in bids.items()],
    }
    unit = json.dumps(unit).replace("</", "<\\/")
    return f"""<script>pbjs = {{que: [() => pbjs.addAdUnits({unit})]}}</script>
               <script async src="/prebid.js"></script>"""


@pytest.fixture
def bidding_site(publish):
    async def start(**config):
        site = await publish(showing("contract"), **{"header_bidding": {}, **config})
        await site.use("prebid.js")
        return site

    return start


async def sold(site, impressions, revenue):
    async def read():
        exchange = (await site.client.report())["exchange"]
        return exchange["impressions"], exchange["revenue"]

    await settles(read, (impressions, revenue))


@pytest.mark.parametrize(
    ("isolated", "text"), [(None, "Paid 9"), (ANOTHER_SITE, "Paid 9, storage")]
)
async def test_a_bid_beats_a_contract_and_is_rendered_and_counted_once(
    bidding_site, isolated, text
):
    site = await bidding_site(isolated=isolated)
    unit = prebid("unit-1", alpha={"cpm": 5}, beta={"cpm": 9, "ad": PRYING})
    await site.open(unit, PATIENT, slot().replace("<div", '<div id="unit-1"'))
    await site.shows("top", text)
    await site.becomes("events", ["rendered top", "viewable top"])
    await sold(site, 1, 0.009)
    await site.counts(delivered=0)
    assert await site.page.evaluate("prebidEvents") == ONCE
    assert await site.page.locator("#unit-1").get_attribute("style") == ""  # Prebid sizes others.
    assert site.beacons.count("") == 1


async def test_a_bid_loses_to_a_contract(bidding_site):
    site = await bidding_site()
    await site.open(prebid(alpha={"cpm": 0.5}), PATIENT, slot())
    await site.counts(delivered=1)
    assert [bid["cpm"] for bid in site.requests[0]["slots"][0]["header_bids"]] == [0.5]
    assert await site.page.evaluate("prebidEvents") == []
    await sold(site, 0, 0)


async def test_slots_of_one_ad_unit_and_refreshes_each_get_a_bid_of_their_own(bidding_site):
    site = await bidding_site()
    site.add("ad.html", "From a URL")
    bid = {"cpm": 9, "ad": None, "adUrl": site.url + "/ad.html"}
    await site.open(prebid("feed", alpha=bid), PATIENT, slot("feed"), slot("feed"))
    await sold(site, 2, 0.018)
    await site.ad("feed").locator("iframe").content_frame.get_by_text("From a URL").wait_for()
    await site.page.evaluate("adserverTag.refresh()")
    await sold(site, 4, 0.036)
    await site.becomes("prebidEvents.sort()", sorted(ONCE * 4))


async def test_bids_in_another_currency_or_size_are_left_out(bidding_site):
    site = await bidding_site()
    bids = {
        "alpha": {"cpm": 900, "currency": "JPY"},
        "beta": {"cpm": 9, "width": 728, "height": 90},
    }
    await site.open(prebid(**bids), PATIENT, slot())
    await site.shows("top", "contract")
    assert site.requests[0]["slots"][0]["header_bids"] == []


async def test_a_slow_bidder_does_not_cost_the_other_bids(bidding_site):
    site = await bidding_site()
    await site.open(prebid(alpha={"cpm": 9}, beta={"cpm": 12, "delay": 4}), slot())
    await site.becomes("pbjs.adUnits?.length", 1)
    await site.append(tag(prebid=2500))
    await site.shows("top", "alpha")


async def test_an_absent_prebid_costs_one_wait(publish):
    site = await publish(showing("contract"), header_bidding={})
    await site.open(tag(prebid=300), slot())
    await site.shows("top", "contract")
    await site.append(slot("later"), tag(prebid=600_000))
    await site.has_sources("contract", "none")


async def test_a_server_without_header_bidding_still_fills_the_page(publish):
    site = await publish(showing("contract"))
    await site.use("prebid.js")
    await site.open(prebid(alpha={"cpm": 9}), PATIENT, slot())
    await site.shows("top", "contract")
    assert ["header_bids" in each["slots"][0] for each in site.requests] == [True, False]
