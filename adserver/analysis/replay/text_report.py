"""A replay's result as tables for a terminal."""

from collections.abc import Sequence
from typing import Any

from adserver.analysis.replay.runner import ReplayResult
from adserver.analysis.replay.verdict import uncertainty, verdict


def text_report(result: ReplayResult) -> str:
    first = result.report
    reports = list(result.reports.values())
    lines = [
        verdict(result.reports),
        "",
        f"{first['pages']:,} page views, {first['slots']:,} slots. Money in {first['currency']}.",
    ]
    if result.optimum is not None and result.bound is not None:
        share = f" ({result.bound / result.optimum:.2%})" if result.optimum else ""
        lines.append(
            f"Offline optimum {'' if first['optimum_exact'] else 'at most '}{result.optimum:,.4f}; "
            f"guaranteed bound for primal-dual {result.bound:,.4f}{share}."
        )
    lines += [
        f"Within the pacing that binds {report['policy']}: optimum "
        f"{report['paced_optimum']:,.4f}; bound {report['paced_bound']:,.4f}."
        for report in reports
        if report["paced_optimum"] is not None
    ]
    lines += uncertainty(result.reports)

    heads = ["policy", "revenue", "of optimum", "filled", "off even", "exchange", "over-delivered"]
    rows = [
        [
            report["policy"],
            f"{report['revenue']:,.4f}",
            "-" if report["share_of_optimum"] is None else f"{report['share_of_optimum']:.2%}",
            "-" if report["filled"] is None else f"{report['filled']:.0%}",
            "-" if report["off_even"] is None else f"{100 * report['off_even']:.1f}",
            f"{report['exchange']['revenue']:,.4f}",
            f"{sum(row['over_delivered'] for row in report['contracts']):,}",
        ]
        for report in reports
    ]
    if any(
        report["shortfall_cost"] or report["objective"] != report["revenue"] for report in reports
    ):
        heads += ["shortfall cost", "objective"]
        for row, report in zip(rows, reports, strict=True):
            row += [f"{report['shortfall_cost']:,.4f}", f"{report['objective']:,.4f}"]
    if first["hidden_bids"]:
        heads.append("hidden bids, up to")
        for row, report in zip(rows, reports, strict=True):
            at_stake = report["hidden_bids"]["at_stake"]
            row.append("unknown" if at_stake is None else f"{at_stake:,.4f}")
    lines += ["", *_table(heads, rows)]

    if any(row["impressions"] for row in first["contracts"]):
        rows = [
            [rows[0]["id"], f"{rows[0]['impressions']:,}", *map(_delivery, rows)]
            for rows in zip(*(report["contracts"] for report in reports), strict=True)
            if rows[0]["impressions"]  # A sponsorship has no goal.
        ]
        lines += ["", "Fill of each contract (+ impressions over-delivered)"]
        lines += _table(["contract", "goal", *result.reports], rows)
    return "\n".join(lines)


def _delivery(row: dict[str, Any]) -> str:
    over = f" +{row['over_delivered']:,}" if row["over_delivered"] else ""
    return f"{100 * min(row['delivered'], row['impressions']) // row['impressions']}%{over}"


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in (heads, *rows)
    ]
