"""A forecast in words, for a terminal."""

from collections.abc import Mapping
from typing import Any

REASONS = {
    "audience": "its audience is too small",
    "contention": "other contracts want the same slots",
    "outbid": "the exchange pays more for its slots",
}
_MOST_NAMED = 10


def as_text(answer: Mapping[str, Any], currency: str) -> str:
    """The text that `adserver forecast` prints: the draft's figures, contracts at risk, notes."""
    lines = []
    if "matched" in answer:
        low, high = answer["matched_range"]
        lines += [
            f"Matched     {answer['matched']:,} slots, likely {low:,} to {high:,}",
            f"Available   {answer['available']:,} without taking any from signed contracts",
            f"Break-even  {_price(answer, currency)}",
        ]
        if contenders := answer["contenders"]:
            lines += ["", "Contracts that want the same slots"]
            lines += [
                f"  {row['id']}: fits {row['overlap']:,} of them, and needs {row['takes']:,}"
                for row in contenders[:_MOST_NAMED]
            ]
            if others := contenders[_MOST_NAMED:]:
                lines.append(f"  and {len(others):,} more")
        lines.append("")

    at_risk = [row for row in answer["contracts"] if row["at_risk"]]
    lines.append(f"{len(at_risk):,} of {len(answer['contracts']):,} signed contracts are at risk")
    lines += [
        f"  {row['id']}: {row['projected']:,} of {row['impressions']:,}; {REASONS[row['reason']]}"
        for row in at_risk
    ]

    lines += ["", f"From {answer['history_days']} days of history.", *answer["notes"]]
    return "\n".join(lines)


def _price(answer: Mapping[str, Any], currency: str) -> str:
    if answer["break_even_cpm"] is None:
        return "none, as the draft would get no slot"
    low, high = answer["break_even_range"]
    spread = f", or {low:,.2f} to {high:,.2f} by what floors hid" if high - low >= 0.005 else ""
    return f"{answer['break_even_cpm']:,.2f} {currency} CPM{spread}"
