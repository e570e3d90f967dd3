"""The console, `/v1/explain` and replay agree on why a contract is not serving."""

import asyncio

import pytest

from adserver import VideoSlot
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.replay import replay
from tests.support.contracts import contract
from tests.support.servers import NOON, Clock
from tests.support.visitors import SPORT_PAGE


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
    await client.ad(slot, targeting=SPORT_PAGE)

    explained = await client.ok(
        "POST", "/v1/explain", json={"slots": [slot], "targeting": SPORT_PAGE}
    )
    assert explained["slots"][0]["contracts"][0]["reason"] == code
    (in_console,) = await client.node.reports.why_not_serving("a")
    assert words in in_console
    traced = Slot(**slot | ({"video": VideoSlot()} if "video" in slot else {}))
    trace = [Visit(NOON, PageView([traced], SPORT_PAGE))]
    result = await asyncio.to_thread(replay, trace, {"contracts": contracts})
    assert words in result.report["unmatched"]["a"]
