"""Where the links in a banner lead."""

import re
from urllib.parse import quote

import pytest

from tests.support.contracts import SHOP, showing
from tests.support.visitors import BROWSER


@pytest.mark.parametrize("stored", [{"click_url": SHOP}, {}])
@pytest.mark.parametrize("target", [SHOP.replace("&", "&amp;"), quote(SHOP, safe="")])
async def test_a_click_macro_before_a_target_leads_to_the_stored_one(serve, stored, target):
    client = await serve(contracts=[showing(f'<a href="${{CLICK_URL}}{target}">', **stored)])
    ad = await client.ad()
    href = re.search(r'href="(.*)"', ad["html"])[1].replace("&amp;", "&")
    for url in (href, ad["click_url"] + "https://other.example/", ad["click_url"] + "/x;y"):
        assert (await client.call("GET", url, BROWSER)).headers["Location"] == SHOP
    assert (await client.account())["clicks"] == 1


async def test_each_link_of_a_tag_leads_to_its_own_target_with_the_consent(serve):
    targets = (
        "https://t.example/c?to=a",
        "https://t.example/c?to=b;gdpr=${GDPR};s=${GDPR_CONSENT_1}",
    )
    html = "".join(f'<a href="{{clickurl}}{target}">' for target in targets)
    client = await serve(contracts=[showing(html)])
    ad = await client.ad(privacy={"gdpr": 1, "consent": "CPabc"})
    odd = [ad["click_url"] + rest for rest in ("www.shop.example/", "tel:123", "https://x/%0A")]
    urls = re.findall(r'href="(.*?)"', ad["html"]) + odd
    assert [(await client.call("GET", url, {})).headers["Location"] for url in urls] == [
        targets[0],
        "https://t.example/c?to=b;gdpr=1;s=CPabc",
        *[targets[0]] * 3,
    ]
