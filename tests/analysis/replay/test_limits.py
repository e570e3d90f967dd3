"""Frequency caps and privacy signals in a replay."""

import json

import pytest

from adserver import Slot
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView
from adserver.replay import TraceFile, replay
from tests.support.consent import YES
from tests.support.contracts import contract
from tests.support.servers import running, slot
from tests.support.traces import delivered, page


@pytest.mark.parametrize(
    "log",
    [
        "user,GPC,bid\nann,1,\nbob,0,",
        '{"slots": [{"id": "s"}], "user": "ann", "privacy": {"gpc": true}}\n'
        '{"slots": [{"id": "s"}], "user": "bob"}',
    ],
)
def test_one_who_opted_out_gets_no_contract_with_a_frequency_cap(replay_log, log):
    assert delivered(
        replay_log(log, contract(impressions=9, frequency_cap={"impressions": 5}))
    ) == [1]


def test_frequency_caps_hold_in_replay():
    visits = [
        Visit(float(t), PageView([Slot("s")], user=u))
        for t in range(20)
        for u in ("ann", "bob", None)
    ]
    capped = contract(impressions=99, frequency_cap={"impressions": 2, "seconds": 10})
    assert replay(visits, {"contracts": [capped]}).report["contracts"][0]["delivered"] == 8


@pytest.mark.parametrize("visit", [Visit(0.0, page(), 5), Visit(0.0, page(), 1, [0.0])])
def test_a_sample_does_not_starve_a_contract_with_a_frequency_cap(visit):
    capped = contract(impressions=3, frequency_cap={"impressions": 1})
    result = replay([visit] * 3, {"contracts": [capped]})
    assert result.report["contracts"][0]["delivered"] == 3
    assert ["frequency caps of 'a' are not applied" in each for each in result.warnings] == [True]


async def test_replay_keeps_caps_and_privacy_as_the_server_does(tmp_path, sqlite_store):
    config = {"contracts": [contract(frequency_cap={"impressions": 1})]}
    signals = [{"gpc": True}, {"gdpr": 1}, {"coppa": 1}, {"gdpr": 1, "consent": YES}, {}]
    pages = [{"slots": [slot()], "user": "u", "privacy": privacy} for privacy in signals]
    (tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, pages)))
    replayed = []
    replay(TraceFile(tmp_path / "t.jsonl", config), config, on_decision=replayed.append)
    async with running(config | {"store": sqlite_store}) as client:
        live = [await client.ok("POST", "/v1/decisions", json=page) for page in pages]
    for decisions in (replayed, live):
        assert [d["ads"][0]["contract"] for d in decisions] == [None, None, None, "a", None]
