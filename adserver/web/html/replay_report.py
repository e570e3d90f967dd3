"""A replay's result as one self-contained page."""

from datetime import datetime
from zoneinfo import ZoneInfo

from adserver.analysis.replay.runner import ReplayResult
from adserver.analysis.replay.verdict import uncertainty, verdict
from adserver.web.html import render
from adserver.web.html.charts import Chart, Series, line_chart, scatter_chart


def html_report(result: ReplayResult, title: str, timezone: str) -> str:
    """The HTML page of a replay: its verdict and figures, with charts of revenue and reserves."""
    return render(
        "replay.html",
        title=title,
        result=result,
        report=result.report,
        verdict=verdict(result.reports),
        uncertainty=list(uncertainty(result.reports)),
        revenue=_revenue_chart(result, ZoneInfo(timezone)),
        reserves=_reserve_chart(result),
    )


def _revenue_chart(result: ReplayResult, zone: ZoneInfo) -> Chart:
    readings = result.history.readings
    timed = bool(readings) and readings[0].time != readings[-1].time
    xs = [(reading.time or 0) if timed else reading.page for reading in readings]

    series = [
        Series(name, f"tone-{at}", xs, [reading.earned[at] for reading in readings])
        for at, name in enumerate(result.reports)
    ]
    if result.optimum is not None:
        series.append(Series("optimum", "optimum", xs, [r.optimum or 0 for r in readings]))
        series.append(Series("bound", "bound", xs, [r.bound or 0 for r in readings]))

    if timed:
        return line_chart(series, lambda time: f"{datetime.fromtimestamp(time, zone):%d %b %H:%M}")
    return line_chart(series, lambda page: f"page {page:,.0f}")


def _reserve_chart(result: ReplayResult) -> Chart:
    series = []
    for name, tone, sold in (
        ("sold on the exchange", "exchange", True),
        ("kept", "contract", False),
    ):
        slots = [r for r in result.history.readings if r.sold == sold and r.reserve is not None]
        reserves = [slot.reserve or 0 for slot in slots]
        bids = [slot.bid or 0 for slot in slots]
        series.append(Series(name, tone, reserves, bids))
    return scatter_chart(series)
