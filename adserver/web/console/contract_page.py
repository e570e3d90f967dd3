"""The page of one contract: its delivery, its creatives' results, and what holds it back."""

import math
from datetime import date, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from adserver.campaigns.records import ContractRecord
from adserver.campaigns.warnings import about_a_raised_price, about_unseen_labels
from adserver.core.calendar import start_of_day
from adserver.web.api.contracts import named_contract
from adserver.web.console import wording
from adserver.web.console.contract_list import rows_of
from adserver.web.console.previews import preview_of
from adserver.web.console.request import ConsoleRequest
from adserver.web.html.charts import Chart, Series, line_chart
from adserver.web.http import Response

_DAYS_OF_RESULTS = 31  # Each day read costs as much as all contracts' sales of that day.
_MOST_CREATIVES = 60


async def show(console: ConsoleRequest) -> Response:
    """The page of the contract in the path. Advertisers see no warnings and no adjustments."""
    record = await named_contract(console.services, console.request)
    reports = console.node.reports
    contract = record.contract
    internal = console.who.advertiser is None
    (row,) = await rows_of(console, [record])
    days = await reports.delivery(contract.id)

    warnings = []
    if internal:
        seen = await console.node.forecasts.labels_seen()
        warnings = [
            *about_a_raised_price(record),
            *await reports.warnings(only=contract.id),
            *about_unseen_labels(contract, seen, console.node.context.config.ignore_case),
        ]

    first, last = _days_with_sales(console, record)
    recent = max(first, last - timedelta(days=_DAYS_OF_RESULTS - 1))
    return await console.page(
        "contract",
        contract=contract,
        row=row,
        terms=list(wording.terms(contract, console.zone, internal=internal)),
        obstacles=await reports.why_not_serving(contract.id, for_advertiser=not internal),
        warnings=warnings[:10],
        chart=_delivery_chart(days, console.node.context.clock(), console.zone),
        creatives=await _creatives(console, record, recent, last),
        recent=recent,
        period={"from": first, "to": last},
        adjustments=await reports.adjustments(contract.id) if internal else [],
    )


async def set_status(console: ConsoleRequest) -> Response:
    """Pause, resume or archive a contract, and go back to the page that asked for it."""
    contract_id = console.request.parameter
    fields = console.posted.fields
    status = fields.get("status", "")
    await console.node.contracts.change(contract_id, {"status": status}, by=console.who.name)

    if fields.get("back") == "contract":
        return console.go_to("contracts", contract_id, "delivery", done=status)
    if fields.get("back") == "list":
        response = console.go_to("contracts")
        response.headers["Location"] += console.here(page=console.number("page"), done=status)
        return response
    return console.go_to()


def _days_with_sales(console: ConsoleRequest, record: ContractRecord) -> tuple[date, date]:
    """The first and last day on which a contract can have had sales or clicks."""
    context = console.node.context
    now = context.clock()
    end = max(record.contract.flight[1], record.created)
    until = min(now, end + 86_400)  # For late clicks.
    since = min(record.created, until)
    return context.rollups.day_of(since), context.rollups.day_of(until)


async def _creatives(
    console: ConsoleRequest, record: ContractRecord, first: date, last: date
) -> list[dict[str, Any]]:
    """A contract's creatives with their results, and then those removed after they had run."""
    only = {"contract": record.contract.id}
    sums = await console.node.reports.breakdown(first, last, ["creative"], only)
    results = {row["creative"]: row for row in await sums.rows() if row["creative"]}
    current = dict(zip(record.creative_ids, record.contract.creatives, strict=True))
    return [
        {
            "id": name,
            "preview": preview_of(console, current[name]) if name in current else None,
            "results": results.get(name, {}),
        }
        for name in list(dict.fromkeys([*current, *results]))[:_MOST_CREATIVES]
    ]


def _delivery_chart(days: list[dict[str, Any]], clock: float, zone: ZoneInfo) -> Chart | None:
    """A chart of impressions due and delivered, or None if there are none of either.

    Each day's total is drawn at the day's end, and what today has delivered at this moment.
    """
    if not days:
        return None

    first = date.fromisoformat(days[0]["day"])
    midnight = datetime.fromtimestamp(start_of_day(first, zone), zone)
    now = datetime.fromtimestamp(clock, zone)
    latest = {"due": math.inf, "delivered": (now - midnight) / timedelta(days=1)}  # As an x.
    delivered_before = (days[0]["delivered"] or 0) - (days[0]["impressions"] or 0)

    series = []
    for name, tone, key in (("Schedule", "bound", "due"), ("Delivered", "contract", "delivered")):
        points = [
            (min(at, latest[key]), day[key])
            for at, day in enumerate(days, 1)
            if day[key] is not None
        ]
        if points:
            origin = 0, min(delivered_before, points[0][1])
            xs, ys = zip(origin, *points, strict=True)
            series.append(Series(name, tone, xs, ys))
    if not any(y for each in series for y in each.ys):
        return None

    pattern = "%d %b" if max(each.xs[-1] for each in series) >= 4 else "%d %b %H:%M"
    return line_chart(series, lambda x: f"{midnight + timedelta(days=x):{pattern}}")
