"""How a call to an exchange ended, and what a losing bidder is told."""

from enum import IntEnum, StrEnum


class Outcome(StrEnum):
    """The values are stored and reported, so they never change."""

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


class Loss(IntEnum):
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
    Outcome.NO_MARKUP: Loss.MISSING_MARKUP,
    Outcome.BELOW_FLOOR: Loss.BELOW_FLOOR,
    Outcome.WRONG_SIZE: Loss.SIZE_NOT_ALLOWED,
    Outcome.WRONG_FORMAT: Loss.INCORRECT_FORMAT,
    Outcome.BLOCKED_DOMAIN: Loss.ADVERTISER_EXCLUDED,
    Outcome.BLOCKED_CATEGORY: Loss.CATEGORY_EXCLUDED,
    Outcome.UNKNOWN_DEAL: Loss.INVALID_DEAL,
    Outcome.DEAL_REQUIRED: Loss.INVALID_DEAL,
    Outcome.BELOW_DEAL_FLOOR: Loss.BELOW_DEAL_FLOOR,
    Outcome.WRONG_SEAT: Loss.SEAT_BLOCKED,
    Outcome.WRONG_DURATION: Loss.CREATIVE_FILTERED,
    Outcome.UNPLAYABLE: Loss.INCORRECT_FORMAT,
    Outcome.MISSING_ASSET: Loss.CREATIVE_FILTERED,
}
