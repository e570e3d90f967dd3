"""Sentences on how far a replay's figures can be trusted, for the text and the HTML report."""

from collections.abc import Iterator, Mapping
from typing import Any

from adserver.core.policies import Feedback

# Ten points of contracts left short, or of uneven delivery, weigh as much as 1% of revenue.
_DELIVERY_WEIGHT = 0.1


def verdict(reports: Mapping[str, Mapping[str, Any]]) -> str:
    best, *others = sorted(reports.values(), key=_merit, reverse=True)
    if not others:
        return f"Only {best['policy']} ran; add --policy with another name to compare the two."
    rival = next((each for each in others if each["policy"] == Feedback.name), others[0])
    if not best["objective"]:
        return "No policy earns anything on this traffic."
    claims = [f"earns {_gain(best['objective'], rival['objective'])} {rival['policy']}"]
    if best["filled"] is not None:
        claims.append(f"fills {best['filled']:.0%} of contracts against {rival['filled']:.0%}")
    if best["off_even"] is not None:
        ours = 100 * best["off_even"]
        theirs = 100 * rival["off_even"]
        claims.append(f"is {ours:.1f} points off even delivery against {theirs:.1f}")
    listed = ", ".join(claims[:-1]) + " and " * (len(claims) > 1) + claims[-1]
    return f"Use {best['policy']} on this traffic: it {listed}."


def _merit(report: Mapping[str, Any]) -> float:
    short = 0 if report["filled"] is None else 1 - report["filled"]
    return float(report["objective"] * (1 - _DELIVERY_WEIGHT * (short + (report["off_even"] or 0))))


def _gain(ours: float, theirs: float) -> str:
    if not theirs:
        return "more than"
    if abs(gain := ours / theirs - 1) < 0.0005:
        return "as much as"
    return f"{abs(gain):.1%} {'more' if gain > 0 else 'less'} than"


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
