"""Read the server's traffic sample as a trace."""

from collections.abc import Iterator, Mapping
from operator import attrgetter

from msgspec.structs import replace

from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView
from adserver.ledger.traffic_sample import decode_page, hours


def sampled_visits(documents: Mapping[str, bytes], most: int) -> Iterator[Visit]:
    """The weighted visits in a stored sample, in order of time and at `most` so many an hour."""
    for start, hour in hours(documents, most):
        weight = hour.weight
        for row in sorted(hour.rows, key=attrgetter("second")):
            shape = decode_page(row.shape)
            slots = [replace(s, bid=bid) for s, bid in zip(shape.slots, row.bids, strict=True)]
            yield Visit(start + row.second, PageView(slots, shape.labels), weight, row.floors)
