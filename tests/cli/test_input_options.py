"""The options that say how a trace is read."""

import json

from tests.support.processes import write_config


def test_reading_options_and_slot_names_apply_to_csv(cli, tmp_path):
    write_config(tmp_path / "c.toml", policy="adaptive", auction={"slot_floors": {"top": 5}})
    for name in ("now.csv", "before.csv"):
        (tmp_path / name).write_text("Slot,paid\ntop,1\nside,2\n")
    line = "replay now.csv --config c.toml --column bid=paid --forecast before.csv --json"
    report = json.loads(cli(line))
    assert report["revenue"] == report["optimum"] == 0.002
