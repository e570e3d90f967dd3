"""A contract: all that an advertiser has signed for.

The terms that decide which slots it gets are in `core.contract`. This adds creatives and limits.
"""

from collections.abc import Sequence
from typing import Annotated, cast

from adserver.campaigns.creatives import Creative, check_creative_ids
from adserver.campaigns.limits.base import Limit
from adserver.campaigns.limits.frequency_cap import FrequencyCap, FrequencyCapLimit
from adserver.campaigns.limits.hard_cap import HardCapLimit
from adserver.core.catalog import Catalog
from adserver.core.contract import BaseContract
from adserver.inputs.validation import listed_on


class Contract(BaseContract, frozen=True):
    """A direct sale to an advertiser: a goal of impressions at a price, or a sponsorship."""

    creatives: Sequence[Creative] = ()
    # Annotating a field with a `Limit` adds that limit to LIMITS.
    hard_cap: Annotated[bool, HardCapLimit] = False
    frequency_cap: Annotated[FrequencyCap | None, FrequencyCapLimit] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_creative_ids("creatives", self.creatives)


LIMITS = listed_on(Contract, Limit)  # type: ignore[type-abstract]

# What the API shows beside a contract's terms. It is ignored, so that an answer can be sent back.
SHOWN_ONLY = "owner", "creative_ids", "warnings"


def contracts_in(catalog: Catalog) -> Sequence[Contract]:
    """A catalog's contracts, with the fields that the core does not know of."""
    return cast(Sequence[Contract], catalog.contracts)
