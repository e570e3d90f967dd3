"""The books as the report's fields, for a running server and for a replay alike."""

from collections.abc import Mapping
from typing import Any

from adserver.core import proof
from adserver.core.books import Books
from adserver.core.changes import (
    EXCHANGE_IMPRESSIONS,
    EXCHANGE_REVENUE,
    FEES,
    LAG_SLACK,
    MATCHED_PAGES,
    PAGES,
    PROOF_SINCE,
    SLOTS,
    SPONSORED_PAGES,
    UNOFFERED,
)
from adserver.core.contract import BaseContract
from adserver.core.money import Micros, to_cpm, to_currency, to_micros
from adserver.core.policies import Policy


def site_totals(books: Books, policy: Policy, revenue: Micros) -> dict[str, Any]:
    """The report's totals over all sources, beside the `site_revenue`."""
    totals = books.totals
    accounts = [books.accounts[contract.id] for contract in books.catalog.contracts]
    fees = totals[FEES]  # No policy changes them, so they add to each side alike.
    with_penalty = (each for each in accounts if each.shortfall)
    owed = sum(max(0, each.capacity - each.delivered) * each.shortfall for each in with_penalty)
    objective = books.objective + fees
    upper_bound = proof.upper_bound(books) + fees

    # A slot kept from the exchange might have drawn any bid, so then nothing bounds the optimum.
    bounded = not totals[UNOFFERED]
    return {
        "policy": policy.name,
        "revenue": to_currency(revenue),
        "shortfall_cost": to_currency(owed),
        "objective": to_currency(objective),
        "pages": totals[PAGES],
        "slots": totals[SLOTS],
        "slack": to_currency(proof.slack(books)),
        "lag_slack": to_currency(totals[LAG_SLACK]),
        "render_slack": to_currency(proof.unrendered(books)),
        "proof_since": totals[PROOF_SINCE] or None,
        "upper_bound": to_currency(upper_bound) if bounded else None,
        "certificate": round(objective / upper_bound, 6) if bounded and upper_bound else None,
        "exchange": {
            "impressions": totals[EXCHANGE_IMPRESSIONS],
            "revenue": to_currency(totals[EXCHANGE_REVENUE]),
        },
    }


def contract_row(
    contract: BaseContract, delivered: int, revenue: Micros, beta: float, totals: Mapping[str, int]
) -> dict[str, Any]:
    """A contract's goal, delivery, shortfall and revenue, as the report's fields."""
    shortfall = max(0, contract.impressions - delivered)
    row = {
        "id": contract.id,
        "status": contract.status,
        "impressions": contract.impressions,
        "delivered": delivered,
        "over_delivered": max(0, delivered - contract.capacity),
        "shortfall": shortfall,
        "shortfall_cost": to_currency(shortfall * to_micros(contract.shortfall_cpm)),
        "revenue": to_currency(revenue),
        "beta": to_cpm(beta),
    }
    if contract.share_of_voice:
        row["share_of_voice"] = contract.share_of_voice
        row["matched_pages"] = totals.get(MATCHED_PAGES + contract.id, 0)
        row["sponsored_pages"] = totals.get(SPONSORED_PAGES + contract.id, 0)
    return row
