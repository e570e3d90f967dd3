"""The columns of Google Ad Manager's Data Transfer files, which are known by their header.

All titles here are in lower case.
"""

from collections.abc import Collection

REVENUE = "estimatedbackfillrevenue"  # For one impression, not for a thousand.
KEY_VALUES = "customtargeting"
NO_USER = "0"
NO_PRICES = (
    "this Ad Manager file has no EstimatedBackfillRevenue, so it holds no exchange prices; "
    "replay NetworkBackfillImpressions with that field"
)

# For each of our columns, theirs in order of preference. `Time` has no offset, and whole seconds.
_COLUMNS = {
    "bid": (REVENUE,),
    "time": ("timeusec2", "time"),
    "size": ("requestedadunitsizes", "creativesize"),
    "slot": ("adunitid",),
    "user": ("userid",),
}


def is_data_transfer(titles: Collection[str]) -> bool:
    """Whether a header with these titles is that of a Data Transfer file."""
    return REVENUE in titles or ("adunitid" in titles and "lineitemid" in titles)


def columns(titles: Collection[str]) -> dict[str, str]:
    """For each of our column names, the title of the file's column that serves as it."""
    found = {}
    for ours, theirs in _COLUMNS.items():
        title = next((title for title in theirs if title in titles), None)
        if title and (ours in theirs or ours not in titles):
            found[ours] = title
    return found
