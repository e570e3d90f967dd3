"""The generated month of a made-up publisher."""

from datetime import UTC, datetime

import numpy as np
import pytest
from msgspec.structs import replace

from adserver import load_config
from adserver.analysis.traces.month import month
from adserver.replay import TraceFile, replay
from tests.support.flights import DAY


@pytest.fixture(scope="module")
def generated(tmp_path_factory):
    folder, sample = tmp_path_factory.mktemp("month"), month(20_000, 20, 3)
    (folder / "m.toml").write_text(sample.configuration())
    with (folder / "m.csv").open("wb") as file:
        sample.write_trace(file, compressed=False)
    config = load_config(folder / "m.toml")
    return list(TraceFile(folder / "m.csv", config)), config


def test_a_generated_month_has_four_weeks_and_goals_that_can_all_be_met(generated):
    visits, config = generated
    assert 27.9 * DAY < visits[-1].time - visits[0].time < 28 * DAY
    assert len({each.start for each in config.contracts}) > 5
    hours = np.bincount([datetime.fromtimestamp(each.time, UTC).hour for each in visits])
    assert hours.max() > 2 * hours.min()
    dear = replace(config, contracts=[replace(c, cpm=1000.0) for c in config.contracts])
    rows = replay(visits, dear, "waterfall").report["contracts"]
    assert all(row["optimum_delivered"] == row["impressions"] for row in rows)


def test_on_a_generated_month_adaptive_beats_feedback(generated):
    ours, theirs = replay(*generated, ["adaptive", "feedback"], optimum=False).reports.values()
    assert ours["revenue"] > theirs["revenue"]
    assert ours["filled"] >= max(0.95, theirs["filled"])
    assert ours["off_even"] < 0.075
