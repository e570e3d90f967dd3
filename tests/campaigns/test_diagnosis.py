"""The console, `/v1/explain` and replay give one answer to "why is it not serving?"."""

import asyncio

import pytest

from adserver import VideoSlot
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.replay import replay
from tests.support.in_process import contract
from tests.support.servers import NOON, Clock

PAGE = {"section": "Sport", "country": "AT"}


@pytest.mark.parametrize(
    ("terms", "slot", "code", "words"),
    [
        (
            {"targeting": {"section": "sport"}},
            {},
            "targeting:section",
            "has 'Sport' (ignore_case would match them)",
        ),
        ({"targeting": {"contry": "AT"}}, {}, "targeting:contry", "is it 'country'?"),
        ({"exclude": {"country": "AT"}}, {}, "excluded", "excludes the page by 'country'"),
        ({}, {"sizes": [], "video": {}}, "no_creative_of_this_size", "the slots take 'video'"),
        ({}, {"values": {}}, "not_in_values", "values do not name it"),
        (
            {"start": "2026-04-01T00:00:00Z", "dayparts": [{"days": ["sun"]}]},
            {},
            "not_started",
            "flight has not begun: it starts on 1 Apr 2026",
        ),
        ({"dayparts": [{"days": ["sun"]}]}, {}, "outside_daypart", "in UTC it is Monday, 12:00"),
    ],
)
async def test_all_three_name_the_same_cause(serve, terms, slot, code, words):
    contracts = [contract(**terms)]
    slot = {"id": "top", "sizes": ["300x250"]} | slot
    client = await serve(Clock(), contracts=contracts)
    await client.ad(slot, targeting=PAGE)

    explained = await client.ok("POST", "/v1/explain", json={"slots": [slot], "targeting": PAGE})
    assert explained["slots"][0]["contracts"][0]["reason"] == code
    (in_console,) = await client.node.reports.why_not_serving("a")
    assert words in in_console
    traced = Slot(**slot | ({"video": VideoSlot()} if "video" in slot else {}))
    trace = [Visit(NOON, PageView([traced], PAGE))]
    result = await asyncio.to_thread(replay, trace, {"contracts": contracts})
    assert words in result.report["unmatched"]["a"]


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
    await client.ad(targeting=PAGE)
    (reason,) = await client.node.reports.why_not_serving("a", for_advertiser=True)
    assert "Sport" not in reason and "300x250" not in reason
