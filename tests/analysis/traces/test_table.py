"""Rows of a table as the slots of a page view."""

import pytest

from adserver import Config, TraceError
from adserver.replay import TraceFile


def test_labels_and_names_that_vary_by_slot(read_log, replay_log):
    log = "page,slot,pos,section,bid\n1,feed,top,news,1\n1,feed,low,,1\n1,2,,news,1"
    view = read_log(log)[0].view
    assert view.targeting == {"section": "news"}
    assert [(s.placement, s.targeting.get("pos")) for s in view.slots] == [
        ("feed", "top"),
        ("feed", "low"),
        ("2", None),
    ]
    assert (
        replay_log(log, auction={"slot_floors": {"feed": 2}}).report["exchange"]["impressions"] == 1
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("bid,bid_hidden\n1,true", "line 2, column 'bid_hidden': is true, but the slot has a bid"),
        ("bid,bid_hidden\n,maybe", "line 2, column 'bid_hidden': .* neither true nor false"),
        *((f"bid,sample_weight\n1,{w}", "line 2, .* not a weight") for w in (0, -1, "nan", "1e30")),
        ("page,bid,sample_weight\n1,1,2\n1,1,3", "line 3, .* differs within a page"),
        ('bid,slot.targeting\n1,{"a', "line 2, column 'slot.targeting'"),
        ('{"slots": [{"id": "s"}], "weight": 0}', "line 1: weight"),
        (
            '{"slots": [{"id": "s", "bid": 1, "bid_hidden": true}]}',
            r"slots\[0\].bid_hidden: is true",
        ),
        ('{"slots": [{"id": "s", "bid": 1e9}]}', r"slots\[0\].bid: .* above the highest"),
    ],
)
def test_a_sample_that_contradicts_itself_is_refused(tmp_path, content, message):
    (tmp_path / "t").write_text(content)
    with pytest.raises(TraceError, match=message):
        list(TraceFile(tmp_path / "t", Config()))
