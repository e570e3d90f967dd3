"""Which policy to use on this traffic, in one sentence."""

from collections.abc import Mapping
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
        ours, theirs = 100 * best["off_even"], 100 * rival["off_even"]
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
