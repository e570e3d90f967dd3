"""What can a breakdown be grouped by? The dimensions that are listed here.

`kinds` has what a dimension defines, and `standard` those that every sale has. To add one, write
its file and list it here, as docs/how-to/change-the-code.md shows.
"""

from adserver.accounts.dimensions import standard
from adserver.accounts.dimensions.kinds import Dimension, PageDimension, SaleDimension
from adserver.campaigns.inventory import PageView, Slot
from adserver.inputs.validation import report_label

# In the order in which the API and the console name them.
_LISTED: list[Dimension] = [
    standard.DAY,
    standard.MONTH,
    standard.SOURCE,
    standard.ADVERTISER,
    standard.CONTRACT,
    standard.CREATIVE,
    standard.SLOT,
    standard.SIZE,
    standard.EXCHANGE,
    standard.BIDDER,
    standard.DEAL,
]

DIMENSIONS = {dimension.name: dimension for dimension in _LISTED}
STORED_DIMENSIONS = [each for each in _LISTED if isinstance(each, SaleDimension | PageDimension)]
_OF_PAGES = [each for each in _LISTED if isinstance(each, PageDimension)]


def page_labels(view: PageView, slot: Slot) -> dict[str, str] | None:
    """A slot's label in each `PageDimension`, for its sale to carry. None if it has none."""
    labels = {}
    for dimension in _OF_PAGES:
        if label := report_label(dimension.label(view, slot)):
            labels[dimension.name] = label
    return labels or None
