"""All that a forecast rests on, beside the traffic."""

from msgspec import Struct

from adserver.config.schema import AuctionConfig
from adserver.core.contract import Contract
from adserver.core.schedule import Amendment
from adserver.validation import convert, decode_json


class Question(Struct):
    now: float
    contracts: list[Contract]  # The signed ones. A draft with the id of one takes its place.
    draft: Contract | None
    delivered: dict[str, int] | None  # None for "as their schedules say".
    amendments: dict[str, Amendment]
    timezone: str
    ignore_case: bool
    paces_by_default: bool
    auction: AuctionConfig


class Job(Struct):
    """A question on its way to a worker, with the stored sample."""

    question: Question
    sample: dict[str, bytes]
    pages_per_hour: int


def read_draft(text: bytes) -> Contract:
    """A contract in the API's JSON. It needs no id or price, since the price is the question."""
    fields = decode_json(text, dict)
    for shown_only in ("owner", "creative_ids", "warnings", "version"):
        fields.pop(shown_only, None)
    priced = fields.keys() & {"cpm", "cpc", "share_of_voice"}
    return convert({"id": "(draft)"} | ({} if priced else {"cpm": 0}) | fields, Contract)
