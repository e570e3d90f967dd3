"""What a forecast is asked: the contracts, the draft and the settings, but not the traffic."""

from typing import Self

from msgspec import Struct

from adserver.campaigns.contract import SHOWN_ONLY, Contract
from adserver.config.schema import AuctionConfig, Config
from adserver.core.policies import POLICIES
from adserver.core.schedule import Amendment
from adserver.inputs.validation import convert, decode_json


class ForecastRequest(Struct):
    """All that a forecast rests on, besides the traffic."""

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
    def from_config(cls, config: Config, now: float, draft: Contract | None) -> Self:
        """A request about a configuration's own contracts, taken to be on schedule."""
        return cls(
            now=now,
            contracts=list(config.contracts),
            draft=draft,
            delivered=None,
            amendments={},
            timezone=config.timezone,
            ignore_case=config.ignore_case,
            paces_by_default=POLICIES[config.policy].paces_by_default,
            auction=config.auction,
        )

    @property
    def keys(self) -> set[str]:
        """The targeting keys that the draft or any signed contract looks at."""
        return {
            key
            for contract in filter(None, (*self.contracts, self.draft))
            for condition in contract.conditions
            for key in condition
        }


class ForecastJob(Struct):
    """A request with the stored traffic sample, as it is sent to a worker process."""

    request: ForecastRequest
    sample: dict[str, bytes]
    pages_per_hour: int


def read_draft(text: bytes | str) -> Contract:
    """Parse a draft contract from the API's JSON. Raises InvalidInputError.

    It needs no id, and no price, since that is what the forecast is to find.
    """
    fields = decode_json(text, dict)
    for shown_only in (*SHOWN_ONLY, "version"):
        fields.pop(shown_only, None)
    fields = {key: value for key, value in fields.items() if value is not None}

    defaults: dict[str, object] = {"id": "(draft)"}
    if not fields.keys() & {"cpm", "cpc", "share_of_voice"}:
        defaults["cpm"] = 0
    return convert(defaults | fields, Contract)
