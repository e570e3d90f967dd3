"""Figures that have no value until there is something to divide by."""

from adserver.core.money import Micros, to_cpm


def ratio(part: int, whole: int) -> float | None:
    return part / whole if whole else None


def effective_cpm(revenue: Micros, impressions: int) -> float | None:
    return to_cpm(revenue / impressions) if impressions else None
