import asyncio
import re
import sys
from zoneinfo import ZoneInfo

import lxml.etree
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adserver.core.fields import canonical
from adserver.web.console.forms import conditions
from tests.support.console import picture, token_holder
from tests.support.in_process import contract
from tests.support.processes import Daemon, free_port, write_config
from tests.support.servers import Client, Clock, running, session, sign_in, slot

BASICS = {"id": "new", "impressions": "50,000", "cpm": "2.5"}
LINK = "https://shop.example/a"
FILE = {"url": "https://cdn.example/a.mp4", "type": "video/mp4", "width": 640, "height": 360}
EVERY_KIND = [
    {
        "size": "300x250",
        "html": "<p>one</p>\n<p>two</p>",
        "click_url": LINK,
        "weight": 3,
        "id": "x",
    },
    {"size": "728x90", "image_url": "https://cdn.example/a.png", "alt": "A sale"},
    {"video": {"duration": 15.5, "files": [FILE, FILE | {"bitrate": 900}], "skip_after": 0}},
    {"video": {"duration": 30, "vast_url": "https://agency.example/vast"}},
    {"native": dict.fromkeys(("title", "body", "sponsor", "cta"), "Hi") | {"icon_url": LINK}},
]
SHARED = {
    "advertiser": "acme",
    "category": "cars",
    "start": "2026-07-01T00:00:00+02:00",
    "end": "2026-12-01T09:30:00+01:00",
    "timezone": "Europe/Vienna",
    "dayparts": [{"days": ["sat", "sun"], "start": "08:00", "end": "22:00"}, {"days": ["mon"]}],
    "targeting": {"place": ["Graz, Styria", "a=b"], "odd != key": ["!x"]},
    "exclude": {"section": ["obituaries"]},
    "frequency_cap": {"impressions": 3, "seconds": 7200},
    "creatives": EVERY_KIND,
}
RULES = [{"targeting": {"a": ["b"]}, "cpm": 0}, {"targeting": {}, "multiplier": 1.5}]
PRICES = [
    {"impressions": 10**9, "cpm": 0.000001, "shortfall_cpm": 1, "hard_cap": True, "pacing": "even"},
    {"impressions": 5, "cpc": 0.4, "click_rate": 0.0007, "value_rules": RULES},
    {"share_of_voice": 0.07, "flat_fee": 1200.5, "roadblock": True},
]


async def test_every_term_survives_the_form(serve):
    client = await serve(timezone="Europe/Vienna")
    admin = await token_holder(client)
    for name, price in zip("abc", PRICES, strict=True):
        terms = SHARED | price
        await client.ok("POST", "/v1/contracts", json={"id": name, **terms})
        shown = await (await admin.open(f"/new?copy={name}")).submit(do="preview")
        assert len(shown.tree.xpath("//*[@class='preview']")) == len(EVERY_KIND)
        assert (await admin.send("GET", (await shown.submit()).location)).status == 200
        copy = await client.ok("GET", f"/v1/contracts/{name}-copy")
        assert {key: copy[key] for key in terms} == terms
    covered = {"id", "status", *SHARED, *(key for price in PRICES for key in price)}
    assert covered == set((await client.node.contracts.get("a")).contract.__struct_fields__)


async def test_every_error_stands_beside_its_field_and_nothing_is_lost(serve):
    client = await serve()
    form = await (await token_holder(client)).open("/new")
    for row in ("video", "dayparts", "value_rules", "banner", "native"):
        form = await form.submit(do=f"add {row}")
    form = await form.submit(do="remove creatives-2")
    wrong = {
        "id": "a/b",
        "impressions": "0",
        "cpm": "2,5",
        "end": "soon",
        "targeting": "age >= 30",
        "cap_impressions": "-1",
        "value_rules-0-multiplier": "1001",
        "dayparts-0-start": "25:00",
        "creatives-0-click_url": "shop.example",
        "creatives-1-files-0-width": "wide",
    }
    typed = wrong | {"advertiser": "acme", "creatives-1-duration": "15"}
    refused = await form.submit(typed | {"creatives-0-upload": picture(300, 250)})
    assert refused.status == 400
    assert refused.errors.keys() == wrong.keys()
    assert refused.errors["impressions"] == "Must be at least 1."
    kept = dict(refused.fields)
    assert typed.items() <= kept.items()
    assert await client.ok("GET", kept["creatives-0-image_url"], {}) == picture(300, 250)
    assert (await client.report())["contracts"] == []


async def test_an_operator_never_becomes_part_of_a_key_or_label(serve):
    client = await serve()
    form = await (await token_holder(client)).open("/new")
    form = await form.submit(
        BASICS | {"creatives-0-size": "300 X 250", "creatives-0-html": "x"}, do="preview"
    )
    for text in (
        *("a >= 3", "a <> b", "a =~ b", "a ~= b", "a = !b", "a !== b", "a = not b", "not a = b"),
        *("!a = b", "a not in b", "a = b; c = d", "a = b and c = d", "a = b|c", "a = b*", "a ="),
        *("a = [b, c]", "a = 'b'", 'a = "b', "= b", "a: b", "a += b", "a = b\na != b"),
    ):
        assert (await form.submit(targeting=text)).errors.keys() & {"targeting", "exclude"}, text
    await form.submit(targeting="section != obituaries\r\nregion == north, Trinidad and Tobago")
    for section, source in (("obituaries", "none"), ("sport", "contract")):
        labels = {"section": section, "region": "Trinidad and Tobago"}
        assert (await client.ad(targeting=labels))["source"] == source


TEXTS = st.text(" \n\r\"'=!,;*<not", max_size=6)


@given(st.dictionaries(TEXTS, st.lists(TEXTS.map(canonical), min_size=1, unique=True), max_size=3))
def test_any_targeting_can_be_written_and_read_back(wanted):
    assert conditions.parse(conditions.as_text(wanted)) == (wanted, {})


async def test_labels_that_were_seen_are_offered_and_a_typo_is_pointed_out(serve):
    client = await serve()
    for section in ("sport", "sport", "sport", "news, local"):
        await client.decide(targeting={"section": section})
    admin = await token_holder(client)
    form = await admin.open("/new")
    assert "sport 75.0% news, local 25.0%" in form.text
    ticks = form.tree.xpath("//input[@name='targeting_ticks']/@value")
    saved = await form.submit(BASICS, targeting_ticks=ticks, exclude="section = spotr")
    assert "did you mean 'sport'?" in (await admin.send("GET", saved.location)).text
    form = await admin.open("/contracts/new")
    assert [text for name, text in form.fields if name == "targeting_ticks"] == ticks
    await form.submit(targeting_ticks=ticks[1:])
    assert (await client.ok("GET", "/v1/contracts/new"))["targeting"] == {
        "section": ["news, local"]
    }


async def test_the_forecast_shows_before_anything_is_saved(serve):
    client = await serve(clock := Clock())
    form = await (await token_holder(client)).open("/new")
    assert "Too little history" in (await form.submit(BASICS, do="forecast")).text
    for _ in range(26):
        await asyncio.gather(*(client.decide(slot(bid=3)) for _ in range(5)))
        clock.now += 3600
    form = await (await token_holder(client)).open("/new")
    shown = await form.submit(BASICS, impressions="100", do="forecast")
    assert "Break-even CPM3.00" in shown.text
    assert "below break-even" in shown.text
    assert (await client.report())["contracts"] == []


async def test_two_editors_on_two_nodes_do_not_overwrite_each_other(redis_store):
    async with running({"store": redis_store}) as one, running({"store": redis_store}) as two:
        await one.ok("POST", "/v1/contracts", json=contract())
        ann, bob, cy = [await (await token_holder(c)).open("/contracts/a") for c in (one, two, two)]
        await asyncio.gather(ann.submit(cpm="5"), bob.submit(impressions="20"))
        clash = await cy.submit(cpm="6", category="cars")
        assert (clash.status, "CPM is now 5" in clash.text) == (409, True)
        stored = await one.ok("GET", "/v1/contracts/a")
        assert (stored["cpm"], stored["impressions"], stored.get("category")) == (5, 20, None)
        await clash.submit()
        stored = await one.ok("GET", "/v1/contracts/a")
        assert (stored["cpm"], stored["impressions"], stored["category"]) == (6, 20, "cars")


async def test_a_list_left_out_for_the_form_is_kept(serve):
    client = await serve()
    rules = [{"targeting": {"k": [str(n)]}, "cpm": n} for n in range(101)]
    await client.ok("POST", "/v1/contracts", json=contract(value_rules=rules))
    await (await (await token_holder(client)).open("/contracts/a")).submit(cpm="7")
    stored = await client.ok("GET", "/v1/contracts/a")
    assert (stored["cpm"], stored["value_rules"]) == (7, rules)


async def test_uploads_are_checked_by_content_and_outlive_a_restart(store):
    async with running({"store": store}) as client:
        form = await (await token_holder(client)).open("/new")
        for content, size, field, cause in (
            (b"<svg onload='alert(1)'/>", "", "upload", "not a PNG, JPEG"),
            (picture(300, 250, "BMP"), "", "upload", "not a PNG, JPEG"),
            (picture(300, 250)[:-200], "", "upload", "damaged"),
            (picture(4097, 1), "", "upload", "4,096 pixels"),
            (picture(300, 250) + bytes(2 << 20), "", "upload", "the limit is 2,048 kB"),
            (picture(300, 251), "300x250", "size", "300x251 pixels"),
        ):
            refused = await form.submit(
                BASICS | {"creatives-0-upload": content, "creatives-0-size": size}
            )
            assert cause in refused.errors[f"creatives-0-{field}"]
        sharp = picture(600, 500, "JPEG")
        await form.submit(BASICS | {"creatives-0-upload": sharp, "creatives-0-size": "300x250"})
        path = (await client.ad())["html"].split('"')[1].removeprefix(client.url)
    async with running({"store": store}) as client:
        served = await client.call("GET", path, {})
        assert (served.data, served.content_type) == (sharp, "image/jpeg")
        assert "max-age=31536000" in served.headers["Cache-Control"]
        assert (await client.call("GET", path.replace("600", "601"), {})).status == 404


@pytest.fixture(params=["aiohttp", "asgi"])
async def mounted(request, tmp_path, sqlite_store):
    if request.param == "aiohttp":
        async with running({"store": sqlite_store}) as client:
            yield client
        return
    config = write_config(tmp_path / "adserver.toml", store=sqlite_store)
    script = (
        "import sys, uvicorn, starlette.applications as s, adserver.asgi as a\n"
        "uvicorn.run(a.AdServerMiddleware(s.Starlette(), sys.argv[1]), port=int(sys.argv[2]))"
    )
    daemon = Daemon(tmp_path, port := free_port(), sys.executable, "-c", script, config, port)
    async with daemon, session() as http:
        yield Client(http, daemon.url + "/ads")


async def test_only_an_upload_may_be_large(mounted):
    admin, large = await token_holder(mounted), picture(300, 250) + bytes(1_500_000)
    form = await admin.open("/new")
    assert (await form.submit(BASICS | {"creatives-0-upload": large})).status == 303
    (creative,) = (await mounted.ok("GET", "/v1/contracts/new"))["creatives"]
    assert await mounted.ok("GET", creative["image_url"], {}) == large
    assert (await form.submit({"creatives-0-upload": bytes(16 << 20)})).status == 413
    assert (await (await admin.open("/keys")).submit(name="k" * 300_000)).status == 413
    assert (await mounted.call("POST", "/v1/contracts", data=" " * 300_000)).status == 413


async def test_search_filter_paging_and_status(serve):
    listed = [contract(f"c{n:02}", advertiser="Acme" if n < 3 else "other") for n in range(60)]
    client = await serve(Clock(), contracts=listed)
    await client.ok("POST", "/v1/contracts", json=contract("old", end="2026-01-01T00:00:00Z"))
    await client.ok("POST", "/v1/contracts", json=contract("a b%?#"))
    admin = await token_holder(client)

    async def found(query):
        return (await admin.open(f"/contracts?{query}")).tree.xpath("//td/a/b/text()")

    assert await found("order=name&page=2") == [*(f"c{n}" for n in range(49, 60)), "old"]
    assert await found("q=acme+c0") == await found("advertiser=Acme") == ["c02", "c01", "c00"]
    assert await found("state=ended") == ["old"]
    page = await admin.open("/contracts/a%20b%25%3F%23/delivery")
    paused = await admin.send("GET", (await page.submit(status="paused")).location)
    assert "What holds it backIt is paused." in paused.text
    assert await found("state=paused") == ["a b%?#"]
    await page.submit(status="archived")
    assert (await found("q=%3F"), await found("q=%3F&state=archived")) == ([], ["a b%?#"])


async def test_an_adjustment_sent_twice_is_on_the_statement_once(serve):
    client = await serve(Clock(), contracts=[contract(cpm=4000, advertiser="acme")])
    for _ in range(3):
        await client.decide()
    admin = await token_holder(client)
    form = await admin.open("/contracts/a/adjust")
    assert (await form.submit(amount="-10.80")).errors == {"reason": "Is required."}
    for _ in range(2):
        assert (await form.submit(amount="-10.80", reason="The CPM was 400")).status == 303
    statement = await admin.open("/statement?advertiser=acme&month=2026-03")
    assert [row[-1] for row in statement.rows()] == ["12.00", "-10.80"]
    assert "Total 1.20 USD" in statement.text
    assert (await admin.open("/changes")).text.count("Adjusted contract a") == 1
    report = await admin.open("/report?by=advertiser&then=day&slot=")
    assert report.rows()[0][:4] == ["acme", "2026-03-02", "1.20", "3"]
    link = report.tree.xpath("//a[.='Download CSV']/@href")[0]
    assert b"acme,2026-03-02,3," in await client.ok("GET", link, admin.headers)
    assert (await admin.open("/report?from=yesterday")).status == 400


async def test_the_address_written_for_a_player_gets_a_targeted_video(serve):
    video = contract(creatives=[EVERY_KIND[2]], targeting={"section": "a&b"})
    client = await serve(contracts=[video])
    admin = await token_holder(client)
    page = await admin.open("/tag?kind=video&slot=pre&max_duration=30&labels=section%3Da%26b")
    vast = lxml.etree.fromstring(await client.ok("GET", page.tree.findtext(".//pre"), {}))
    assert vast.findtext(".//{*}MediaFile").strip() == FILE["url"]
    for event in ("Impression", "Tracking[@event='complete']"):
        await client.ok("GET", vast.findtext(".//{*}" + event).strip(), {})
    report = await admin.open("/report?by=deal&then=creative")
    assert report.tree.xpath("//td[@data-label='Video complete']/text()") == ["1", "1"]
    assert "played to the end 1 time" in (await admin.open("/contracts/a/delivery")).text
    assert "sizes" in (await admin.open("/tag?kind=banner&slot=top&sizes=big")).errors


async def test_the_short_form_books_and_is_refused_as_before(serve):
    client = await serve(contracts=[contract("filed")])
    headers, csrf = await sign_in(client)
    form = BASICS | {"csrf": csrf, "size": "300x250", "html": "x", "targeting": "a != b"}
    for path, status in (("new", 303), ("new", 409), ("contracts/filed", 409)):
        assert (
            await client.call("POST", f"/dashboard/{path}", headers, data=form)
        ).status == status
    stored = await client.ok("GET", "/v1/contracts/new")
    assert (stored.get("targeting"), stored["exclude"]) == (None, {"a": ["b"]})
    assert stored["creatives"] == [{"size": "300x250", "html": "x"}]
    assert b"set in the configuration file" in await client.ok(
        "GET", "/dashboard/contracts/filed", headers
    )

    part = f'--b\r\nContent-Disposition: form-data; name="csrf"\r\n\r\n{csrf}\r\n--b\r\n'
    for kind in ("multipart/form-data; boundary=b", "multipart/form-data"):
        cut_short = await client.call(
            "POST", "/dashboard/contracts/new", headers | {"Content-Type": kind}, data=part
        )
        assert (cut_short.status, b"cannot be read" in cut_short.data) == (400, True)


async def test_a_forecast_needs_no_name_or_artwork(serve):
    client = await serve(clock := Clock())
    for _ in range(144):
        clock.now += 1200
        await client.decide(slot(bid=2.0), {"id": "wide", "sizes": ["728x90"], "bid": 9.0})
    form = await (await token_holder(client)).open("/new")
    typed = {
        "impressions": "9",
        "cpm": "1",
        "end": "2026-03-06T12:00",
        "creatives-0-size": "300x250",
    }
    shown = await form.submit(typed, do="forecast")
    assert shown.errors == {}
    assert re.search(
        r"Matching slots ?14[2-6] ?likely.*Break-even CPM ?2\.00.*below break-even", shown.text
    )
    assert (await shown.submit()).errors.keys() == {"id", "creatives-0-upload"}
    assert (await shown.submit(cpm="x", do="forecast")).errors.keys() == {"cpm"}


async def test_a_time_zone_is_not_read_on_the_event_loop(serve):
    client = await serve()
    ZoneInfo.clear_cache(only_keys=["Asia/Thimphu", "Africa/Lome"])
    await client.ok("POST", "/v1/contracts", json=contract(timezone="Asia/Thimphu"))
    await client.ok("PATCH", "/v1/contracts/a", json={"timezone": "Africa/Lome"})
    refused = await client.call("PATCH", "/v1/contracts/a", json={"timezone": "Mars/Base"})
    assert (refused.status, refused.data["field"]) == (400, "timezone")
