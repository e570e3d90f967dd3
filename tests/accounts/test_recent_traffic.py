"""The console tells from the last day's traffic why a contract is not serving."""

import pytest

from tests.support.contracts import TEN_HOURS, contract
from tests.support.servers import Clock, slot
from tests.support.visitors import SPORT_PAGE


async def test_a_frequency_cap_without_user_keys_is_named(serve):
    client = await serve(Clock(), contracts=[contract(frequency_cap={"impressions": 1})])
    await client.ad()
    (reason,) = await client.node.reports.why_not_serving("a")
    assert "sends no user key" in reason
    await client.ad(user="reader")
    assert await client.node.reports.why_not_serving("a") == []


@pytest.mark.parametrize(
    "terms", [{"targeting": {"section": "sport"}}, {"creatives": [{"size": "1x1", "html": "x"}]}]
)
async def test_an_advertiser_is_not_told_what_pages_send(serve, terms):
    client = await serve(Clock(), contracts=[contract(**terms)])
    await client.ad(targeting=SPORT_PAGE)
    (reason,) = await client.node.reports.why_not_serving("a", for_advertiser=True)
    assert "Sport" not in reason and "300x250" not in reason


async def test_why_a_contract_is_not_serving(serve):
    sponsor = {"id": "s", "share_of_voice": 1, "creatives": contract()["creatives"]}
    cases = {
        "is paused": {"status": "paused"},
        "starts on 3 Mar 2026 at 00:00 UTC": {"start": "2026-03-03T00:00:00Z"},
        "ended on": {"end": "2026-03-01T00:00:00Z"},
        "it is Monday, 12:00": {"dayparts": [{"days": ["sun"]}]},
        "no creative": {"creatives": []},
        "reached its goal of 1 ": {"impressions": 1},
        "ahead of its schedule": {"pacing": "even", **TEN_HOURS},
        "has no key 'section !'; is it 'section'?": {"targeting": {"section !": "x"}},
        "wants section = 'sport', and the last day's traffic has 'news'": {
            "targeting": {"section": "sport"}
        },
        "excludes the page by 'section'": {"exclude": {"section": "news"}},
        "the slots take '300x250'": {"creatives": [{"size": "1x1", "html": "x"}]},
        "Exchanges bid more": {"targeting": {"bids": "high"}},
        "sponsored by s": {"targeting": {"sponsored": "yes"}},
    }
    contracts = [contract(str(at), **terms) for at, terms in enumerate(cases.values())]
    contracts += contract("fine"), sponsor | {"targeting": {"sponsored": "yes"}}
    client = await serve(Clock(), contracts=contracts)
    why = client.node.reports.why_not_serving
    assert await why("fine") == ["No page has asked for an ad in the last day."]
    for name in "56":
        await client.ad(slot(values={name: 4}), targeting={"section": "news"})
    for _ in range(20):
        await client.ad(slot(bid=9.0), targeting={"section": "news", "bids": "high"})
        await client.ad(targeting={"section": "news", "sponsored": "yes"})
    for at, words in enumerate(cases):
        (sentence,) = await why(str(at))
        assert words in sentence
    assert await why("fine") == await why("s") == await why("12", for_advertiser=True) == []
