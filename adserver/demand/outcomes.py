"""How a call to an exchange ended, and what a losing bidder is told."""

from enum import IntEnum, StrEnum


class BidOutcome(StrEnum):
    """How a bid request ended, or why a bid was refused.

    The values are stored and reported, so they never change.
    """

    BID = "bid"
    NO_BID = "no_bid"
    TIMEOUT = "timeout"
    CONNECTION = "connection"
    BREAKER_OPEN = "breaker_open"
    HTTP_ERROR = "http_error"
    OVERSIZED = "oversized"
    MALFORMED = "malformed"
    WRONG_ID = "wrong_id"
    WRONG_CURRENCY = "wrong_currency"
    WRONG_SLOT = "wrong_slot"
    WRONG_SIZE = "wrong_size"
    BAD_PRICE = "bad_price"
    BELOW_FLOOR = "below_floor"
    BLOCKED_DOMAIN = "blocked_domain"
    BLOCKED_CATEGORY = "blocked_category"
    NO_MARKUP = "no_markup"
    WRONG_FORMAT = "wrong_format"
    UNBILLABLE = "unbillable"
    UNKNOWN_DEAL = "unknown_deal"
    DEAL_REQUIRED = "deal_required"
    BELOW_DEAL_FLOOR = "below_deal_floor"
    WRONG_SEAT = "wrong_seat"
    WRONG_DURATION = "wrong_duration"
    UNPLAYABLE = "unplayable"
    MISSING_ASSET = "missing_asset"


class LossReason(IntEnum):
    """OpenRTB's loss reason codes."""

    WON = 0
    INTERNAL_ERROR = 1
    EXPIRED = 2
    INVALID_BID = 3
    INVALID_DEAL = 4
    MISSING_MARKUP = 7
    MISSING_PRICE = 9
    BELOW_FLOOR = 100
    BELOW_DEAL_FLOOR = 101
    OUTBID = 102
    SEAT_BLOCKED = 104
    CREATIVE_FILTERED = 200
    SIZE_NOT_ALLOWED = 203
    INCORRECT_FORMAT = 204
    ADVERTISER_EXCLUDED = 205
    CATEGORY_EXCLUDED = 209


LOSS_FOR = {
    BidOutcome.NO_MARKUP: LossReason.MISSING_MARKUP,
    BidOutcome.BELOW_FLOOR: LossReason.BELOW_FLOOR,
    BidOutcome.WRONG_SIZE: LossReason.SIZE_NOT_ALLOWED,
    BidOutcome.WRONG_FORMAT: LossReason.INCORRECT_FORMAT,
    BidOutcome.BLOCKED_DOMAIN: LossReason.ADVERTISER_EXCLUDED,
    BidOutcome.BLOCKED_CATEGORY: LossReason.CATEGORY_EXCLUDED,
    BidOutcome.UNKNOWN_DEAL: LossReason.INVALID_DEAL,
    BidOutcome.DEAL_REQUIRED: LossReason.INVALID_DEAL,
    BidOutcome.BELOW_DEAL_FLOOR: LossReason.BELOW_DEAL_FLOOR,
    BidOutcome.WRONG_SEAT: LossReason.SEAT_BLOCKED,
    BidOutcome.WRONG_DURATION: LossReason.CREATIVE_FILTERED,
    BidOutcome.UNPLAYABLE: LossReason.INCORRECT_FORMAT,
    BidOutcome.MISSING_ASSET: LossReason.CREATIVE_FILTERED,
}
