"""The labels and slots that pages really send, for choosing a contract's targeting."""

from collections import Counter, defaultdict
from collections.abc import Mapping

from msgspec import Struct

from adserver.campaigns.inventory import PageView
from adserver.core.fields import labels
from adserver.ledger import traffic_sample

_PAGES_READ = 8000
_MOST_KEYS = 50
_MOST_LABELS = 100
_MOST_SLOTS = 200
_MOST_SIZES = 16


class SeenInventory(Struct):
    """The commonest labels, by key, and the commonest slots, by name, in the traffic sample."""

    labels: dict[str, list[tuple[str, float]]]  # With their shares of all slots, largest first.
    slots: dict[str, list[str]]  # With their sizes.


def seen_in(documents: Mapping[str, bytes], pages_per_hour: int) -> SeenInventory:
    """Count the labels and slots in some thousands of a stored sample's page views."""
    pages_an_hour = max(1, _PAGES_READ // max(1, len(traffic_sample.by_hour(documents))))
    shapes: defaultdict[bytes, float] = defaultdict(float)
    for _, hour in traffic_sample.hours(documents, pages_per_hour):
        rows = hour.rows[:pages_an_hour]
        for row in rows:
            shapes[row.shape] += sum(hour.seen.values()) / len(rows)

    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    uses = Counter[str]()
    sizes = defaultdict[str, set[str]](set)
    for encoded, weight in shapes.items():
        shape = traffic_sample.decode_page(encoded)
        view = PageView(shape.slots, shape.labels)
        count = round(1000 * weight)
        for slot in view.slots:
            uses[slot.placement] += count
            sizes[slot.placement].update(slot.sizes)
            for key, value in view.labels_of(slot).items():
                counts[key].update(dict.fromkeys(labels(value), count))

    total = uses.total()
    keys = sorted(counts, key=lambda key: -counts[key].total())[:_MOST_KEYS]
    shares = {
        key: [(label, count / total) for label, count in counts[key].most_common(_MOST_LABELS)]
        for key in sorted(keys)
    }
    slots = {name: sorted(sizes[name])[:_MOST_SIZES] for name, _ in uses.most_common(_MOST_SLOTS)}
    return SeenInventory(shares, slots)
