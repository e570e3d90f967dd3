"""An earlier trace primes the adaptive policy."""

import random
from datetime import timedelta

import pytest

from adserver import Config
from adserver.analysis.traces.month import START
from adserver.replay import TraceFile, replay
from tests.support import reference
from tests.support.contracts import contract
from tests.support.flights import WEEK, WEEK_FLIGHT


def test_a_forecast_gives_prices_from_the_first_pages_on(tmp_path):
    draw, earlier = random.Random(1), START - timedelta(days=7)
    rows = [
        f"{earlier.timestamp() + n * WEEK / 4000},{draw.uniform(0, 4):.4f}" for n in range(4000)
    ]
    (tmp_path / "before.csv").write_text("\n".join(["time,bid", *rows]))
    rows = [f"{START.timestamp() + n},9" for n in range(30)]
    (tmp_path / "now.csv").write_text("\n".join(["time,bid", *rows]))

    reserves = []
    for adaptive in ({}, {"forecast": str(tmp_path / "before.csv")}):
        config, decisions = (
            {"contracts": [contract(impressions=1000, **WEEK_FLIGHT)], "adaptive": adaptive},
            [],
        )
        replay(
            TraceFile(tmp_path / "now.csv", Config()),
            config,
            "adaptive",
            on_decision=decisions.append,
        )
        reserves.append(decisions[-1]["ads"][0]["reserve"])
    # It needs a quarter of the slots, and a quarter of the bids lie under 1.
    assert reserves == pytest.approx([4 * reference.weight(20), 1.0], abs=0.2)
