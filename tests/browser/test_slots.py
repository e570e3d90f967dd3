"""What the tag asks for."""

from tests.browser.publisher import in_the_browsers_loop, showing, slot, tag
from tests.support.contracts import contract

pytestmark = in_the_browsers_loop

HOUSE = [{"size": size, "html": size} for size in ("300x250", "728x90", "320x50")]


async def test_a_bad_value_costs_no_slot_its_ad(publish):
    site = await publish(house=HOUSE)
    good = {"paid": True, "score": 1.5, "none": None, "huge": 10**20}
    bad = {"object": {}, "long": "x" * 257, "list": ["a", [1], *range(300)], "cut": "\ud83d"}
    await site.open(
        slot("feed", "300X250"),
        slot("feed", "fluid, 0x0, 300 × 250", targeting="{not json"),
        slot("feed-2", " ".join(["300x250", *(f"{n}x1" for n in range(1, 20))]), targeting=[1]),
        slot("", targeting={str(n): n for n in range(70)}),
        slot("\t" + "n" * 200),
        slot("sizeless", "large"),
        tag(targeting=good | bad, user="u" * 300, privacy={"gdpr": "0", "gpp_sid": "7,8"}),
    )
    await site.has_sources(*["house"] * 5, None)
    (request,) = site.requests
    assert request["targeting"] == good | {"list": ["a", *range(255)], "cut": " "}
    assert [each["name"] for each in request["slots"][:3]] == ["feed", "feed", "feed-2"]
    assert request["privacy"] == {"gdpr": False, "gpp_sid": [7, 8]}
    assert request["url"] == site.url + "/article.html"
    assert any("fluid" in warning for warning in site.warnings)


async def test_more_slots_than_one_request_takes(publish):
    site = await publish()
    await site.open(tag(), slot("feed") * 40)
    await site.has_sources(*["none"] * 40)
    assert [len(request["slots"]) for request in site.requests] == [32, 8]


async def test_each_script_has_its_own_slots(publish):
    site = await publish(*(contract(name, targeting={"section": name}) for name in "abc"))
    a, b, c = (tag(targeting={"section": name}) for name in "abc")
    one, two, three = slot("one"), slot("two"), slot("three")
    layouts = [
        [one, a, two, b, three, c],
        [a, one, b, two, c, three],
        [c, f"<p></p><div>{a}{one}</div><div>{two}{b}</div>", three],
    ]
    for layout in layouts:
        await site.open(*layout)
        for name, text in {"one": "a", "two": "b", "three": "c"}.items():
            await site.shows(name, text)
    assert len(site.requests) == len(layouts)


async def test_each_script_has_its_own_user(publish):
    site = await publish()
    await site.open(slot("one"), tag(user="ann"), slot("two"), tag())
    await site.has_sources("none", "none")
    asked = [(request["slots"][0]["id"], request.get("user")) for request in site.requests]
    assert asked == [("one", "ann"), ("two", None)]


async def test_exclusions_hold_while_a_feed_grows(publish):
    site = await publish(
        contract("a", cpm=9, category="cars"),
        contract("rival", cpm=8, category="cars"),
        contract("same", cpm=7, advertiser="a"),
        contract("other", cpm=1, targeting={"page": 2}),
    )
    site.may_answer.clear()
    await site.open(slot("first"), tag())
    await site.request()
    await site.append(slot("second"), slot("third"), tag(targeting={"page": 2}))
    await site.has_sources("pending", "pending", "pending")
    site.may_answer.set()
    await site.shows("first", "a")
    await site.becomes("events.filter(e => !e.startsWith('viewable')).length", 3)
    assert await site.page.locator("iframe").count() == 2
    await site.counts("other", delivered=1)

    await site.page.evaluate("document.querySelector('[data-ad-slot]').remove()")
    await site.append(slot("fourth"), tag())
    assert (await site.request(2))["on_page"] == ["other"]


async def test_a_sponsorship_has_one_turn_for_each_page_view(publish):
    sponsor = {"id": "s", "share_of_voice": 0.5, "creatives": [{"size": "300x250", "html": "s"}]}
    site = await publish(sponsor | {"roadblock": True})
    await site.open(slot(), tag())
    for view in range(4):  # Every other one is the sponsor's.
        source = "none" if view % 2 else "contract"
        await site.has_sources(source)
        await site.append(slot("later"), tag())
        await site.has_sources(source, source)
        await site.page.evaluate(
            "document.querySelector('[data-ad-slot=later]').remove(); adserverTag.newPage()"
        )


async def test_sizes_follow_the_room_that_is_really_there(publish):
    site = await publish()
    sizes = "728x90 320x50 300x250"
    narrow, article = ["320x50", "300x250"], f"<p>{'Some words. ' * 200}</p>"
    boxes = {
        "flex": ("display:flex;width:320px", "", "", narrow),
        "beside": ("display:flex;width:1000px", "<p style='flex:0 0 690px'>", "", ["300x250"]),
        "text": ("display:flex;width:600px", article, "", narrow),
        "column": ("display:flex;flex-flow:column;align-items:center", "", "", sizes.split()),
        "grid": ("display:grid;justify-items:center;width:320px", "", "", narrow),
        "float": ("width:320px", "", "float:left", narrow),
        "inline": ("width:320px", "", "display:inline", narrow),
        "padded": ("width:330px", "", "padding:10px", ["300x250"]),
        "tight": ("display:flex;width:200px", "", "", None),
        "hidden": ("display:none", "", "", None),
    }
    await site.open(
        *(
            f'<div style="{box}">{sibling}{slot(name, sizes, own)}</div>'
            for name, (box, sibling, own, _) in boxes.items()
        ),
        tag(),
    )
    asked = {each["id"]: each["sizes"] for each in (await site.request())["slots"]}
    assert asked == {name: fit for name, (*_, fit) in boxes.items() if fit}


async def test_lazy_slots_wait_until_they_are_near(publish):
    site = await publish(house=HOUSE)
    gap = '<div style="height:3000px"></div>'
    await site.open(tag(lazy=""), slot(), gap, slot("far"), gap, slot("eager", lazy="false"))
    await site.has_sources("house", "waiting", "house")
    await site.page.evaluate("adserverTag.refresh('far'); scrollTo(0, 2300)")
    await site.has_sources("house", "house", "house")
    assert await site.page.evaluate(
        "document.querySelector('[data-ad-slot=far]').getBoundingClientRect().top > innerHeight"
    )
    asked = [[each["id"] for each in request["slots"]] for request in site.requests]
    assert asked == [["top", "eager"], ["far"]]


async def test_refresh_destroy_and_fill(publish):
    site = await publish(
        showing("plain"), contract("b", cpm=9, targeting={"position": "high", "section": "news"})
    )
    queued = "<script>adserverTag = [() => events.push('ready')]</script>"
    await site.open(queued, tag(targeting={"section": "news"}), slot())
    await site.counts(delivered=1)
    assert await site.page.evaluate("events[0]") == "ready"

    await site.page.evaluate("adserverTag.refresh(); adserverTag.refresh()")
    await site.counts(delivered=2)
    await site.page.evaluate(
        "adserverTag.setTargeting('top', {position: 'high'}); adserverTag.refresh('top')"
    )
    await site.shows("top", "b")

    await site.page.evaluate("adserverTag.destroy(document.body)")
    await site.has_sources(None)
    assert await site.page.locator("iframe").count() == 0
    await site.page.evaluate("adserverTag.push(() => adserverTag.fill(['top']))")
    await site.shows("top", "b")
    await site.page.evaluate("adserverTag.newPage({section: 'sport'})")
    await site.shows("top", "plain")
    assert [request["on_page"] for request in site.requests] == [[]] * 5


async def test_an_empty_slot_collapses_only_if_asked_and_opens_again(publish):
    site = await publish(contract(targeting={"open": True}))
    reserved = "height:250px;display:flex"
    await site.open(tag(), slot(style=reserved, collapse=""), slot("kept", style=reserved))
    await site.becomes("events", ["empty top", "empty kept"])
    assert await site.page.evaluate("document.body.offsetHeight") == 250
    await site.page.evaluate("adserverTag.setTargeting('top', {open: true}); adserverTag.refresh()")
    await site.shows("top", "a")
    assert await site.page.evaluate("document.querySelector('div').style.display") == "flex"


async def test_a_failed_decision_is_not_retried_and_a_failed_refresh_keeps_the_ad(publish):
    site = await publish(showing("a"))
    await site.open(tag(), slot())
    await site.shows("top", "a")
    site.failures["decisions"] = 1
    await site.append(slot("late"))
    await site.page.evaluate("adserverTag.refresh(); adserverTag.fill()")
    await site.has_sources("contract", "none")
    await site.shows("top", "a")
    assert len(site.requests) == 2
