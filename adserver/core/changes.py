"""Additions to the books, and the names of the running totals."""

from typing import Final

from msgspec import Struct

from adserver.core.money import Micros

# Names of running totals. They are stored, so they never change.
PAGES: Final = "pages"
SLOTS: Final = "slots"
EXCHANGE_IMPRESSIONS: Final = "exchange_impressions"
EXCHANGE_REVENUE: Final = "exchange_revenue"
PAGE_BOUNDS: Final = "page_bounds"  # The sum of the dual variables z_i.
SLACK: Final = "slack"
LAG_SLACK: Final = "lag_slack"  # The part of the slack that comes from other nodes.
UNRENDERED: Final = "unrendered"  # The part of the z_i that waits for beacons.
PROOF_TERMS: Final = "proof_terms"
PROOF_RESTARTS: Final = "proof_restarts"
FEES: Final = "fees"
FEES_THROUGH: Final = "fees_through"  # The time up to which they are booked.
FEE_BOOKINGS: Final = "fee_bookings"
ADJUSTMENTS: Final = "adjustments"
PROOF_SINCE: Final = "proof_since"
UNOFFERED: Final = "unoffered"  # Slots that a policy kept from the exchange.

# Prefixes of totals for each contract.
DELIVERED: Final = "delivered/"
CREDITED: Final = "credited/"  # Revenue as the roll-ups have it.
CLICKS: Final = "clicks/"
VIEWABLE: Final = "viewable/"
FEE: Final = "fee/"
MATCHED_PAGES: Final = "matched_pages/"
SPONSORED_PAGES: Final = "sponsored_pages/"


class Changes(Struct, array_like=True):
    """A batch of additions to the books and the roll-ups, as it is stored and sent to other nodes.

    Additions commute, so nodes may apply batches in any order.
    """

    bookings: dict[str, dict[Micros, int]] = {}  # contract or tranche → value → count
    totals: dict[str, int] = {}
    rollups: dict[str, dict[str, int]] = {}  # period → name → amount

    def merge(self, other: "Changes") -> None:
        """Add all of another batch to this one."""
        for contract_id, counts in other.bookings.items():
            mine = self.bookings.setdefault(contract_id, {})
            for value, count in counts.items():
                mine[value] = mine.get(value, 0) + count
        _add_all(self.totals, other.totals)
        for period, amounts in other.rollups.items():
            _add_all(self.rollups.setdefault(period, {}), amounts)


def _add_all(sums: dict[str, int], amounts: dict[str, int]) -> None:
    for name, amount in amounts.items():
        sums[name] = sums.get(name, 0) + amount
