"""Sentences on how far a replay's figures can be trusted, for the text and the HTML report."""

from collections.abc import Iterator, Mapping
from typing import Any


def uncertainty(reports: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    first = next(iter(reports.values()))
    if first["sampled_pages"]:
        yield f"At full scale, from a sample of {first['sampled_pages']:,} page views."
    if inexact := next((r for r in reports.values() if r["optimum_exact"] is False), None):
        yield (
            "Keeping rivals apart took too long to solve exactly, so each optimum here is an upper "
            f"bound. The true one is from {inexact['optimum_at_least']:,.4f} to "
            f"{inexact['optimum']:,.4f}; --optimum-seconds allows more time."
        )
    if hidden := first["hidden_bids"]:
        yield from _hidden_bids(first, hidden)
        ranked = sorted(reports.values(), key=lambda report: -report["objective"])
        for other in ranked[1:]:
            at_stake = other["hidden_bids"]["at_stake"]
            if at_stake is None or at_stake > ranked[0]["objective"] - other["objective"]:
                yield "That is enough to change which policy earns most."
                break


def _hidden_bids(first: Mapping[str, Any], hidden: Mapping[str, Any]) -> Iterator[str]:
    at_stake = (
        "an unknown sum" if hidden["at_stake"] is None else f"up to {hidden['at_stake']:,.4f}"
    )
    yield (
        f"On {hidden['slots']:,} slots ({hidden['slots'] / first['slots']:.0%}) any bid was hidden "
        f"by the floor, and revenue counts none of them. {first['policy']} asks less on "
        f"{hidden['open_slots']:,}, for which the exchange might have paid {at_stake} "
        f"{first['currency']}."
    )
    if hidden["optimum_at_most"] is not None:
        yield (
            f"With hidden bids, the optimum is from {first['optimum_at_least']:,.4f} to "
            f"{hidden['optimum_at_most']:,.4f}."
        )
    if hidden["unoffered_slots"]:
        yield (
            f"{hidden['unoffered_slots']:,} of the slots were never offered. Their bids are taken "
            "to be no higher than the highest in the trace."
        )
