"""A replay's result as tables for a terminal."""

from collections.abc import Iterator, Sequence
from typing import Any

from adserver.analysis.replay.runner import ReplayResult
from adserver.analysis.replay.verdict import uncertainty, verdict


def text_report(result: ReplayResult) -> str:
    """The text that `adserver replay` prints: a verdict, the optimum, policies and contracts."""
    first = result.report
    lines = [
        verdict(result.reports),
        "",
        f"{first['pages']:,} page views, {first['slots']:,} slots. Money in {first['currency']}.",
        *_optimum_lines(result),
        *uncertainty(result.reports),
        "",
        *_policy_table(result),
    ]
    if any(row["impressions"] for row in first["contracts"]):
        lines += ["", "Fill of each contract (+ impressions over-delivered)"]
        lines += _contract_table(result)
    return "\n".join(lines)


def _optimum_lines(result: ReplayResult) -> Iterator[str]:
    if result.optimum is not None and result.bound is not None:
        at_most = "" if result.report["optimum_exact"] else "at most "
        share = f" ({result.bound / result.optimum:.2%})" if result.optimum else ""
        yield (
            f"Offline optimum {at_most}{result.optimum:,.4f}; "
            f"guaranteed bound for primal-dual {result.bound:,.4f}{share}."
        )

    for report in result.reports.values():
        if report["paced_optimum"] is not None:
            yield (
                f"Within the pacing that binds {report['policy']}: optimum "
                f"{report['paced_optimum']:,.4f}; bound {report['paced_bound']:,.4f}."
            )


def _policy_table(result: ReplayResult) -> list[str]:
    reports = list(result.reports.values())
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

    if any(each["shortfall_cost"] or each["objective"] != each["revenue"] for each in reports):
        heads += ["shortfall cost", "objective"]
        for row, report in zip(rows, reports, strict=True):
            row += [f"{report['shortfall_cost']:,.4f}", f"{report['objective']:,.4f}"]

    if result.report["hidden_bids"]:
        heads.append("hidden bids, up to")
        for row, report in zip(rows, reports, strict=True):
            at_stake = report["hidden_bids"]["at_stake"]
            row.append("unknown" if at_stake is None else f"{at_stake:,.4f}")
    return _table(heads, rows)


def _contract_table(result: ReplayResult) -> list[str]:
    by_contract = zip(*(report["contracts"] for report in result.reports.values()), strict=True)
    rows = [
        [by_policy[0]["id"], f"{by_policy[0]['impressions']:,}", *map(_delivery, by_policy)]
        for by_policy in by_contract
        if by_policy[0]["impressions"]  # A sponsorship has no goal.
    ]
    return _table(["contract", "goal", *result.reports], rows)


def _delivery(row: dict[str, Any]) -> str:
    over = f" +{row['over_delivered']:,}" if row["over_delivered"] else ""
    return f"{100 * min(row['delivered'], row['impressions']) // row['impressions']}%{over}"


def _table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(heads, *rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
        for row in (heads, *rows)
    ]
