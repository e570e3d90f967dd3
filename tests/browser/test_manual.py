"""The manual's HTML, on a page."""

from tests.browser.publisher import in_the_browsers_loop, showing
from tests.support.contracts import contract
from tests.support.manual import blocks

pytestmark = in_the_browsers_loop


def html_of(page):
    return "".join(blocks(page, "html")).replace("https://ads.example/tag.js", "TAG_URL")


async def test_banners_native_ads_and_a_refresh(publish):
    stories = [contract(name, creatives=[{"native": {"title": "By train"}}]) for name in "bc"]
    banner = showing("Spring sale") | {"targeting": {"section": "travel"}}
    site = await publish(banner, *stories)
    await site.open(html_of("how-to/put-ads-on-a-page"), html_of("reference/video-and-native"))
    await site.has_sources("none", "contract", "contract", "contract")
    await site.shows("side", "Spring sale")
    await site.becomes("document.querySelector('[data-ad-slot] h3').textContent", "By train")
    await site.counts(delivered=1)
    await site.append(html_of("reference/ad-tag"))
    await site.counts(delivered=2)


async def test_prebid(publish):
    site = await publish(showing("Spring sale"), header_bidding={})
    await site.use("prebid.js")
    bidder = '{bidder: "alpha", params: {cpm: 9, ad: "A bid"}}'
    html = html_of("how-to/connect-buyers").replace("/* your bidders */", bidder)
    # A busy test machine must not turn the bid into a time-out.
    await site.open(html.replace("data-prebid", 'data-prebid="15000"'))
    await site.shows("side", "A bid")
