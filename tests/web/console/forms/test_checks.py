"""Errors stand beside their fields."""

from tests.support.console import picture, token_holder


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
