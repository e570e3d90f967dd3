"""Sentences for the text and HTML reports: which policy to use, and how sure the figures are."""

from collections.abc import Iterator, Mapping
from typing import Any

from adserver.core.policies import Feedback

# Ten points of contracts left short, or of uneven delivery, weigh as much as 1% of revenue.
_DELIVERY_WEIGHT = 0.1


def verdict(reports: Mapping[str, Mapping[str, Any]]) -> str:
    """One sentence that names the best policy, and compares it with another.

    That is the feedback policy if it ran and lost, and else the runner-up.
    """
    best, *others = sorted(reports.values(), key=_merit, reverse=True)
    if not others:
        return f"Only {best['policy']} ran; add --policy with another name to compare the two."
    baseline = next((each for each in others if each["policy"] == Feedback.name), others[0])
    if not best["objective"]:
        return "No policy earns anything on this traffic."

    findings = [f"earns {_gain(best['objective'], baseline['objective'])} {baseline['policy']}"]
    if best["filled"] is not None:
        findings.append(f"fills {best['filled']:.0%} of contracts against {baseline['filled']:.0%}")
    if best["off_even"] is not None:
        ours = 100 * best["off_even"]
        theirs = 100 * baseline["off_even"]
        findings.append(f"is {ours:.1f} points off even delivery against {theirs:.1f}")

    *leading, last = findings
    listed = f"{', '.join(leading)} and {last}" if leading else last
    return f"Use {best['policy']} on this traffic: it {listed}."


def _merit(report: Mapping[str, Any]) -> float:
    """What policies are ranked by: the objective, less a little for short or uneven delivery."""
    short = 0 if report["filled"] is None else 1 - report["filled"]
    uneven = report["off_even"] or 0
    return float(report["objective"] * (1 - _DELIVERY_WEIGHT * (short + uneven)))


def _gain(ours: float, theirs: float) -> str:
    if not theirs:
        return "more than"
    gain = ours / theirs - 1
    if abs(gain) < 0.0005:
        return "as much as"
    return f"{abs(gain):.1%} {'more' if gain > 0 else 'less'} than"


def uncertainty(reports: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """Sentences on what blurs the figures: sampling, an inexact optimum, and hidden bids."""
    first = next(iter(reports.values()))
    if first["sampled_pages"]:
        yield f"At full scale, from a sample of {first['sampled_pages']:,} page views."

    inexact = next((each for each in reports.values() if each["optimum_exact"] is False), None)
    if inexact:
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
