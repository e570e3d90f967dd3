"""The charts of a replay's HTML report."""

import pytest

from adserver.replay import ArrayTrace, replay
from adserver.web.html.replay_report import html_report
from tests.support.contracts import contract
from tests.support.servers import NOON


@pytest.mark.parametrize(
    ("times", "label"),
    [(None, "page 2"), ([NOON, NOON + 3600, NOON + 7200], "02 Mar 22:00")],
)
def test_revenue_is_drawn_by_local_time_or_else_by_page(times, label):
    trace = ArrayTrace([1, 2, 3], [[4]] * 3, ["a"], times=times)
    result = replay(trace, {"contracts": [contract()]})
    assert f">{label}<" in html_report(result, "A trace", "Asia/Tokyo")
