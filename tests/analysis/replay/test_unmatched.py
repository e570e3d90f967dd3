"""Replay names the contracts that a trace never matched, and why."""

import pytest

from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView, Slot
from adserver.replay import replay
from tests.support.contracts import contract
from tests.support.traces import T, delivered


def test_labels_that_miss_only_by_case_are_pointed_out():
    visits = [Visit(None, PageView([Slot("top")], {"region": "North"}))]
    result = replay(visits, {"contracts": [contract(targeting={"region": "north"})]})
    assert any("North" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("log", "terms", "miss"),
    [
        ("bid,c\n,us", {"targeting": {"c": "US"}}, "c = 'US', and the trace has 'us' (ignore_case"),
        ("bid,zip\n,2134", {"targeting": {"zip": "02134"}}, "'02134', and the trace has '2134'"),
        ("bid,zip\n,2134", {"exclude": {"zip": "02134"}}, "'02134', and the trace has '2134'"),
        ("bid,c\n,Zurich\n,Bern", {"targeting": {"c": ["Zürich", "Bern"]}}, "has 'Zurich'"),
        ("bid,s\n,news\n,sports", {"targeting": {"s": "sport"}}, "has 'sports', 'news'"),
        ("bid,geo\n,US", {"targeting": {"country": "US"}}, "no key 'country'; is it 'geo'?"),
        ("bid,a,b\n,1,2\n,2,1", {"targeting": {"a": 1, "b": 1}}, "never with the rest"),
        ("bid,size\n,320x50", {}, "creatives are '300x250', and the slots take '320x50'"),
        ("bid,size\n,video", {}, "the slots take 'video'"),
        ("bid,k\n,x", {"exclude": {"k": "x"}}, "excludes the page by 'k'"),
        ("bid,value.a\n1,", {}, "values do not name it"),
        (f"bid,time\n,{T}", {"end": "2020-01-01T00:00:00Z"}, "its flight is over"),
        (
            '{"slots": [{"id": "s"}], "targeting": {"Region": "north"}}',
            {"targeting": {"region": "north"}},
            "the key 'region', and the trace has 'Region'",
        ),
    ],
)
def test_a_miss_names_the_contract_and_what_came_nearest(replay_log, log, terms, miss):
    result = replay_log(log, contract(**terms))
    assert "contract 'a'" in result.warnings[0] and miss in result.warnings[0]
    assert ("a" in result.report["unmatched"]) == (delivered(result) == [0])
