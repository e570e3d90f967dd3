"""Rows that are out of time order."""

import random

import pytest

from adserver import TraceError
from adserver.analysis.traces import ordering
from tests.support.traces import T, bids


@pytest.mark.parametrize(
    "line", ["{0},{1}", '{{"time": {0}, "slots": [{{"id": "s", "bid": {1}}}]}}']
)
def test_rows_are_sorted_within_a_window_or_else_on_disk(read_log, caplog, monkeypatch, line):
    monkeypatch.setattr(ordering, "WINDOW", 50)
    monkeypatch.setattr(ordering, "_RUN", 120)

    def log(order):
        return "time,bid\n" * (line[1] == "0") + "\n".join(line.format(T + n, n) for n in order)

    draw = random.Random(1)
    assert bids(read_log(log(sorted(range(500), key=lambda n: n + 50 * draw.random())))) == [
        *range(500)
    ]
    assert "have been sorted" in caplog.text
    shuffled = log(draw.sample(range(500), 500))
    with pytest.raises(TraceError, match=r"line \d+: is out of time order .* --sort"):
        read_log(shuffled)
    assert bids(read_log(shuffled, sort=True)) == [*range(500)]
