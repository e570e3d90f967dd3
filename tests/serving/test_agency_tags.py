import re
from urllib.parse import quote

import pytest

from adserver import Config, InvalidInputError
from adserver.inputs.validation import convert
from tests.support.in_process import contract
from tests.support.servers import AUTH, Clock, slot

BROWSER = {"Accept": "text/html,*/*"}
SHOP = "https://shop.example/a?b=1&c=2"


def showing(html, **creative):
    return contract(creatives=[{"size": "300x250", "html": html, **creative}])


async def test_the_common_macros_are_expanded_and_stay_text(serve):
    busters = "ord=[timestamp];a=${CACHEBUSTER};b=%%CACHEBUSTER%%;c={random};d=[CACHEBUSTING]"
    rest = "%%CLICK_URL_ESC%%|${CLICK_URL_ENC}|%%CLICK_URL_UNESC%%|%%DEST_URL_ESC%%|${GDPR}"
    rest += "|${GDPR_CONSENT_755}|${US_PRIVACY}|${GPP_STRING_755}|${GPP_SID}|row[timestamp]|${name}"
    client = await serve(contracts=[showing(f"{busters}|{rest}", click_url=SHOP)])
    privacy = {"gdpr": 1, "consent": '"><b>', "gpp": "DBAA~x", "gpp_sid": [2, 7]}
    ad, other = await client.ad(privacy=privacy), await client.ad()
    numbers, *parts = ad["html"].split("|")
    assert re.fullmatch(r"ord=(\d{10});a=\1;b=\1;c=\1;d=\1", numbers)
    assert numbers not in other["html"]
    link = quote(ad["click_url"], safe="")
    assert parts == [
        *(link, link, ad["click_url"], quote(SHOP, safe="")),
        *("1", "%22%3E%3Cb%3E", "", "DBAA~x", "2,7", "row[timestamp]", "${name}"),
    ]


async def test_what_a_tag_will_get_wrong_is_pointed_out_when_saved(serve):
    client = await serve()
    html = "<script src='https://x.example/?a=%%PATTERN:url%%&b=[PLACEMENT]&c=${CLICK_URL}'>"
    unknown, uncounted = (await client.ok("POST", "/v1/contracts", json=showing(html)))["warnings"]
    assert unknown.endswith("%%PATTERN:url%%, [PLACEMENT]")
    assert "no click_url" in uncounted
    assert (await client.ad())["html"].endswith("&c='>")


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


async def test_scripts_keep_their_own_brackets(serve):
    own = "var a=[timestamp], b=`${random}`, c={random}, d=x[ord];"
    tag = """open("%%DEST_URL%%"); i.src="//x.example/?n=[ORD]"; o='[timestamp]'"""
    html = f"<script>{own}{tag}</script><img alt=${{cachebuster}}>"
    client = await serve(contracts=[showing(html, click_url=SHOP)])
    assert re.sub(r"\d{10}", "N", (await client.ad())["html"]) == (
        f"""<script>{own}open("{SHOP}"); i.src="//x.example/?n=N"; o='N'</script><img alt=N>"""
    )


async def test_a_visitor_who_clicks_never_sees_an_error(serve):
    async def location(url):
        return (await client.call("GET", url, BROWSER)).headers.get("Location")

    clock, limits = Clock(), {"rate_limit": 0.001, "rate_burst": 1}
    client = await serve(clock, server=limits, site={"domain": "news.example"})
    await client.ok("POST", "/v1/contracts", json=showing("x", click_url=SHOP + "&r=[timestamp]"))
    late, limited = [(await client.ad())["click_url"] for _ in "12"]
    clock.now += 86_400
    assert re.fullmatch(re.escape(SHOP) + r"&r=\d+", await location(late))
    clock.now -= 86_400
    assert SHOP in await location(limited)
    assert (await client.account())["clicks"] == 0
    assert await location(late[:-9]) == "https://news.example/"
    assert (await client.call("GET", late[:-9], {})).status == 404  # Programs are told.
    await client.ok("PUT", "/v1/contracts/a", json=showing("no link"))
    assert await location(late) == "https://news.example/"


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_view_counts_once_and_implies_the_impression(serve, store, count_on):
    client = await serve(store=store, count_on=count_on, contracts=[contract()])
    seen, unseen = [(await client.ad())["impression_url"] for _ in "12"]
    for url in (seen + "?event=viewable", seen + "?event=viewable", seen, unseen):
        assert (await client.call("GET", url, {})).headers["Access-Control-Allow-Origin"] == "*"
    (day,) = (await client.ok("GET", "/v1/report/daily"))["rows"]
    assert (day["impressions"], day["rendered"], day["viewable"]) == (2, 2, 1)
    assert (await client.account())["viewable"] == 1


async def test_exclusions_and_shares_hold_over_a_page_views_requests(serve):
    sponsor = {"id": "s", "share_of_voice": 0.25, "roadblock": True, "category": "cars"}
    contracts = [sponsor | {"creatives": contract()["creatives"]}]
    contracts += [contract("car", 99, 9, category="cars"), contract("tea", 99, 1)]
    client, views = await serve(contracts=contracts), []
    for _ in range(8):
        shown, passed = [], []
        for name in ("top", "feed", "feed2"):
            answer = await client.decide(
                slot(name), on_page=[*filter(None, shown), "gone"], passed_over=passed
            )
            shown.append(answer["ads"][0]["contract"])
            passed += answer.get("passed_over", [])
        views.append(tuple(shown))
    assert (views.count(("s", "s", "s")), views.count(("car", "tea", None))) == (2, 6)
    account = await client.account("s")
    assert (account["sponsored_pages"], account["matched_pages"]) == (2, 8)


@pytest.mark.parametrize(
    ("origin", "more"),
    [
        ("https://ads.example", {}),
        ("https://ads.example:8443", {}),
        ("http://news.example", {"cors_origins": ["https://news.example"]}),
        ("https://frames.example/x", {}),
        ("https://frames.example", {"public_url": None}),
    ],
)
def test_the_creative_origin_is_never_the_pages_or_the_dashboards(origin, more):
    server = {"public_url": "https://ads.example/", "creative_origin": origin, **more}
    with pytest.raises(InvalidInputError, match="creative_origin"):
        convert({"server": server}, Config)


async def test_the_creative_origin_serves_the_frame_and_nothing_else(serve):
    server = {"public_url": "https://ads.example", "creative_origin": "https://frames.example"}
    client = await serve(
        server=server
        | {"cors_origins": ["*"], "sample_page": True, "trusted_proxies": ["127.0.0.1"]}
    )
    assert (await client.decide())["frame_url"] == "https://frames.example/v1/frame"
    assert (await client.call("GET", "/v1/frame")).status == 404
    there = {"Host": "Frames.example.:443", "X-Forwarded-Host": "ads.example", **AUTH}
    assert (
        "frame-ancestors https://ads.example *"
        in (await client.call("GET", "/v1/frame", there)).headers["Content-Security-Policy"]
    )
    for path, methods in client.server._router.routes.items():
        for method in methods if path != "/v1/frame" else ():
            response = await client.call(method, re.sub(r"\{\w+\}", "a", path), there)
            assert (response.status, "only the frame" in response.data["error"]) == (404, True)
    asking = {"Origin": "https://frames.example"}
    assert (
        await client.call("POST", "/v1/decisions", asking, json={"slots": [slot()]})
    ).status == 403
