"""Totals of the sales to header bids, which are kept apart because browsers vouch for them."""

from collections.abc import Mapping
from typing import Any

from adserver.core.books import Books
from adserver.core.changes import Changes
from adserver.core.money import Micros, to_currency
from adserver.ledger.sums import OTHER

MOST_BIDDERS = 200

_BIDDERS, _IMPRESSIONS, _REVENUE = "header/bidders", "header/impressions/", "header/revenue/"


def count(books: Books, changes: Changes, bidder: str, price: Micros) -> None:
    if not books.totals.get(_IMPRESSIONS + bidder):
        if books.totals[_BIDDERS] < MOST_BIDDERS:
            books.count(_BIDDERS, 1, changes)
        else:
            bidder = OTHER
    books.count(_IMPRESSIONS + bidder, 1, changes)
    books.count(_REVENUE + bidder, price, changes)


def standing(totals: Mapping[str, int]) -> dict[str, Any]:
    sold = {
        bidder: (impressions, totals[_REVENUE + bidder])
        for name, impressions in (totals.items() if totals.get(_BIDDERS) else ())
        if impressions and (bidder := name.removeprefix(_IMPRESSIONS)) != name
    }
    return {
        "impressions": sum(impressions for impressions, _ in sold.values()),
        "revenue": to_currency(sum(revenue for _, revenue in sold.values())),
        "bidders": [
            {"name": name, "impressions": impressions, "revenue": to_currency(revenue)}
            for name, (impressions, revenue) in sorted(sold.items(), key=lambda item: -item[1][1])
        ],
    }
