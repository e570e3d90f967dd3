"""A logged page view is treated as the server would have treated it."""

import json

import pytest

from adserver import TraceError
from adserver.replay import TraceFile, replay
from tests.support.bids import HEADER_BIDDING, header_bid
from tests.support.contracts import contract, wanting
from tests.support.servers import slot
from tests.support.traces import bids
from tests.support.visitors import PHONE


@pytest.mark.parametrize("as_json", [False, True])
def test_bids_follow_the_configured_deals_and_rates(read_log, as_json):
    deals = [
        {"id": "auction", "floor": 3},
        {"id": "fixed", "floor": 5, "fixed_price": True},
        {"id": "club", "private": True, "slots": ["top"]},
    ]
    exchange = {"name": "x", "url": "http://127.0.0.1:1/", "deals": deals}
    config = {"exchanges": [exchange], "currency_rates": {"EUR": 1.1}}
    cases = {
        ("side", 2, "eur", None): 2.2,
        ("side", 2.8, "EUR", "auction"): 3.08,
        ("side", 2.8, "USD", "auction"): None,
        ("side", 9, None, "fixed"): 5,
        ("side", 9, None, "unknown"): None,
        ("top", 9, None, None): None,
        ("top", 1, None, "club"): 1,
    }

    def log(rows):
        if as_json:
            slots = (dict(zip(("id", "bid", "currency", "deal"), r, strict=True)) for r in rows)
            return "\n".join(json.dumps({"slots": [slot]}) for slot in slots)
        return "slot,bid,currency,deal\n" + "\n".join(
            ",".join(str(c or "") for c in r) for r in rows
        )

    assert bids(read_log(log(cases), config)) == list(cases.values())
    with pytest.raises(TraceError, match=r"line \d.* 'GBP' has no rate"):
        read_log(log([("side", 1, "GBP", None)]), config)


def test_crawlers_are_left_out_as_the_server_leaves_them(tmp_path, caplog):
    path = tmp_path / "log.jsonl"
    agents = "Mozilla/5.0 (compatible; Googlebot/2.1)", "Mozilla/5.0 (X11; Linux) Firefox/130.0"
    pages = ({"slots": [{"id": "top", "bid": 2}], "device": {"ua": ua}} for ua in agents)
    path.write_text("\n".join(map(json.dumps, pages)))
    assert replay(TraceFile(path, {}), {}).report["revenue"] == 0.002
    assert "crawlers' page views are left out" in caplog.text


def test_replay_reads_header_bids_as_the_server_does(tmp_path):
    pages = [
        {"slots": [slot(header_bids=bids)]}
        for bids in ([header_bid(99)], [header_bid(9, size="1x1")])
    ]
    (tmp_path / "t.jsonl").write_text("\n".join(map(json.dumps, pages)))
    config = {"contracts": [contract()], "header_bidding": HEADER_BIDDING}
    assert replay(TraceFile(tmp_path / "t.jsonl", config), config).report["revenue"] == 0.014


def test_replay_supplies_the_same_labels(tmp_path):
    page = {"slots": [slot("side"), slot("top")], "device": {"ua": PHONE}}
    (tmp_path / "t.jsonl").write_text(json.dumps(page))
    config = {"detect": {}, "contracts": wanting(a={"device": "mobile", "slot": "top"})}
    decisions = []
    replay(TraceFile(tmp_path / "t.jsonl", config), config, on_decision=decisions.append)
    assert [ad["contract"] for ad in decisions[0]["ads"]] == [None, "a"]
