"""What a replay's report opens with."""

from adserver.analysis.replay.text_report import text_report
from adserver.web.html.replay_report import html_report
from tests.support.flights import flight
from tests.support.traces import hourly


def test_both_reports_open_with_the_verdict_and_show_the_paced_optimum():
    result = hourly([flight(impressions=48, days=4)], range(96), ["waterfall", "adaptive"])
    text, html = text_report(result), html_report(result, "t", "UTC")
    assert text.startswith("Use adaptive") and text.splitlines()[0] in html
    for report in (text, html):
        assert "binds adaptive: optimum 0.2400" in report and "binds waterfall" not in report
