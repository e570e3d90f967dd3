"""A contract's terms and state, in words."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from adserver.campaigns.contract import LIMITS, Contract
from adserver.core.calendar import WEEKDAYS
from adserver.core.fields import Targeting, labels
from adserver.web.html import price as as_price

_MOST_LISTED = 20


def local(moment: datetime, zone: ZoneInfo) -> datetime:
    """A moment in a time zone, or as it is if it would leave the range of dates there."""
    try:
        return moment.astimezone(zone)
    except OverflowError:  # Such as 9999-12-31, written for "never".
        return moment


def state(contract: Contract, now: float) -> str:
    """A contract's state in one word: archived, ended, paused, scheduled or running."""
    start, end = contract.flight
    if contract.status == "archived":
        return "archived"
    if now >= end:
        return "ended"
    if contract.status == "paused":
        return "paused"
    return "scheduled" if now < start else "running"


def flight(contract: Contract, zone: ZoneInfo, pattern: str = "%d %b %Y") -> str:
    """A contract's start and end in words, with each written by the strftime `pattern`."""
    start = contract.start and local(contract.start, zone).strftime(pattern)
    end = contract.end and local(contract.end, zone).strftime(pattern)
    if start and end:
        return f"{start} – {end}"
    if start:
        return f"from {start}"
    return f"until {end}" if end else "no dates"


def price(contract: Contract) -> str:
    """A contract's price in words: a flat fee, a price per click or a CPM."""
    if contract.share_of_voice:
        return f"{as_price(contract.flat_fee or 0)} flat"
    if contract.cpc is not None:
        return f"{as_price(contract.cpc)} a click"
    return f"{as_price(contract.cpm or 0)} CPM"


def terms(contract: Contract, zone: ZoneInfo, *, internal: bool) -> Iterator[tuple[str, str]]:
    """A contract's terms, each as a heading and a text.

    Without `internal`, only those that were agreed with the advertiser.
    """
    yield "Price", price(contract)
    if contract.share_of_voice:
        roadblock = ", as a roadblock" if contract.roadblock else ""
        yield "Share of voice", f"{100 * contract.share_of_voice:g}% of page views{roadblock}"
    else:
        hard_cap = ", never more" if contract.hard_cap else ""
        yield "Goal", f"{contract.impressions:,} impressions{hard_cap}"

    yield "Flight", flight(contract, zone, "%d %b %Y %H:%M")
    if contract.pacing:
        yield "Pacing", "as soon as possible" if contract.pacing == "asap" else contract.pacing
    for part in contract.dayparts[:_MOST_LISTED]:
        days = ", ".join(day.title() for day in WEEKDAYS if day in part.days)
        if len(set(part.days)) == len(WEEKDAYS):
            days = "Every day"
        yield "Hours", f"{days}, {part.start}–{part.end} {contract.timezone or zone.key}"

    yield "Shown on", _condition(contract.targeting, " and ") or "every page"
    if contract.exclude:
        yield "Never on", _condition(contract.exclude, " or ")
    for limit in LIMITS:
        if getattr(contract, limit.name) and (term := limit.describe(contract)):
            yield term
    if contract.category:
        yield "Exclusive category", contract.category

    for rule in contract.value_rules[:_MOST_LISTED]:
        value = as_price(rule.apply(contract.base_cpm))
        where = _condition(rule.targeting, " and ") or "every page"
        yield "Price rule", f"{value} CPM on {where}"
    more = len(contract.value_rules) - _MOST_LISTED
    if more > 0:
        yield "Price rules", f"and {more:,} more"
    if internal and contract.shortfall_cpm:
        yield "Shortfall cost", f"{as_price(contract.shortfall_cpm)} CPM"


def _condition(targeting: Targeting, conjunction: str) -> str:
    def listed(found: list[str]) -> str:
        text = ", ".join(found[:_MOST_LISTED])
        more = len(found) - _MOST_LISTED
        return f"{text} and {more:,} more" if more > 0 else text

    return conjunction.join(f"{key} = {listed(labels(value))}" for key, value in targeting.items())
