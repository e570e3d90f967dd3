"""All that a forecast rests on, beside the traffic."""

from typing import Self

from msgspec import Struct

from adserver.campaigns.contract import SHOWN_ONLY, Contract
from adserver.config.schema import AuctionConfig, Config
from adserver.core.policies import POLICIES
from adserver.core.schedule import Amendment
from adserver.inputs.validation import convert, decode_json


class ForecastRequest(Struct):
    now: float
    contracts: list[Contract]  # The signed ones. A draft with the id of one takes its place.
    draft: Contract | None
    delivered: dict[str, int] | None  # None for "as their schedules say".
    amendments: dict[str, Amendment]
    timezone: str
    ignore_case: bool
    paces_by_default: bool
    auction: AuctionConfig

    @classmethod
    def under(cls, config: Config, now: float, draft: Contract | None) -> Self:
        """About the file's own contracts, with no books to say what they have."""
        paces = POLICIES[config.policy].paces_by_default
        settings = config.timezone, config.ignore_case, paces, config.auction
        return cls(now, list(config.contracts), draft, None, {}, *settings)

    @property
    def keys(self) -> set[str]:
        """Those of the labels that some contract looks at."""
        return {
            key
            for c in filter(None, (*self.contracts, self.draft))
            for condition in c.conditions
            for key in condition
        }


class ForecastJob(Struct):
    """A question on its way to a worker, with the stored sample."""

    question: ForecastRequest
    sample: dict[str, bytes]
    pages_per_hour: int


def read_draft(text: bytes | str) -> Contract:
    """A contract in the API's JSON. It needs no id or price, since the price is the question."""
    fields = decode_json(text, dict)
    for shown_only in (*SHOWN_ONLY, "version"):
        fields.pop(shown_only, None)
    fields = {key: value for key, value in fields.items() if value is not None}
    priced = fields.keys() & {"cpm", "cpc", "share_of_voice"}
    return convert({"id": "(draft)"} | ({} if priced else {"cpm": 0}) | fields, Contract)
