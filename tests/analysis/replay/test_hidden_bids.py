"""What is at stake where a floor hid the bid."""

import csv
import json
import math

import pytest

from adserver.analysis.traces.visit import Visit
from adserver.analysis.traces.writing import write_trace
from adserver.cli import main
from adserver.replay import replay
from tests.support.contracts import contract
from tests.support.processes import write_config
from tests.support.traces import page


@pytest.mark.parametrize("name", ["t.csv", "t.jsonl.gz"])
def test_hidden_bids_are_priced_in_every_report(tmp_path, monkeypatch, capsys, name):
    monkeypatch.chdir(tmp_path)
    visits = [
        Visit(None, page(3), 100, [1.0]),
        Visit(None, page(), 200, [2.0]),  # Under 2.
        Visit(None, page(), 400, [0.4]),  # Under the minimum floor, so it could never sell.
        Visit(None, page(), 800, [0.0]),  # No bid at all.
        Visit(None, page(), 10, [math.inf]),  # Not offered: taken to be up to 3.
        Visit(None, page(k="x"), 50, [1.0]),  # The contract's floor is higher still.
    ]
    with (tmp_path / name).open("wb") as file:
        write_trace(visits, file, name)
    wanted = contract(impressions=1000, cpm=10, targeting={"k": "x"})
    write_config(tmp_path / "c.toml", contracts=[wanted], auction={"min_floor": 0.5})

    assert main(["replay", name, "--config", "c.toml", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["revenue"] == report["optimum"] == 0.8
    assert report["hidden_bids"] == {
        "slots": 660,
        "unoffered_slots": 10,
        "open_slots": 210,
        "at_stake": 0.43,
        "optimum_at_most": 1.23,
    }
    assert (
        main(["replay", name, "--config", "c.toml", "--html", "r.html", "--decisions", "d.csv"])
        == 0
    )
    rows = list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))
    assert sum(int(row["weight"]) for row in rows if row["bid_hidden"] == "true") == 660
    for shown in (capsys.readouterr().out, (tmp_path / "r.html").read_text()):
        assert "might have paid up to 0.4300 USD" in shown
        assert "the optimum is from 0.8000 to 1.2300" in shown


def test_with_no_bid_ever_seen_nothing_bounds_a_slot_that_was_not_offered():
    hidden = replay([Visit(None, page(), 1, [math.inf])], {}).report["hidden_bids"]
    assert hidden["at_stake"] is hidden["optimum_at_most"] is None
