"""The dimensions that every sale has: when it was made, to whom, and of what."""

from datetime import date
from operator import attrgetter

from adserver.accounts.dimensions.kinds import BuyerDimension, DateDimension, SaleDimension
from adserver.ledger.sale import SOURCES

DAY = DateDimension("day", date.isoformat)
MONTH = DateDimension("month", lambda day: day.isoformat()[:7])

SOURCE = BuyerDimension("source", attrgetter("source"), for_advertisers=False)
ADVERTISER = BuyerDimension("advertiser", attrgetter("advertiser"))
CONTRACT = BuyerDimension(
    "contract", lambda buyer: buyer.name if buyer.source == "contract" else ""
)
EXCHANGE = BuyerDimension(
    "exchange",
    lambda buyer: buyer.name if buyer.source == "exchange" else "",
    for_advertisers=False,
)

# Bidders' creatives are countless, so only events name them.
CREATIVE = SaleDimension(
    "creative", lambda sale: "" if sale.source == "exchange" else sale.creative
)
SLOT = SaleDimension("slot", attrgetter("slot"), capped_for=SOURCES, of_empty_slots=True)
SIZE = SaleDimension("size", attrgetter("size"), capped_for=["exchange"])
BIDDER = SaleDimension(
    "bidder", attrgetter("bidder"), capped_for=["exchange"], for_advertisers=False
)
# Only the deals in the configuration can win, so they are few.
DEAL = SaleDimension("deal", attrgetter("deal"), for_advertisers=False)
