"""Turn the lines of a JSON Lines trace into visits."""

from collections.abc import Collection, Iterable, Iterator

from msgspec.structs import replace

from adserver.core.header_bids import best_header_bid
from adserver.core.money import to_cpm
from adserver.core.page import PageView, Slot
from adserver.errors import InvalidInputError
from adserver.traces.times import TimeReader
from adserver.traces.visit import Visit
from adserver.validation import check_contracts_named, decode_json


class _TimedView(PageView, frozen=True):
    time: str | int | float | None = None


def json_visits(
    lines: Iterable[str], times: TimeReader, contract_ids: Collection[str], max_header_cpm: float
) -> Iterator[Visit]:
    """Raises ValueError with line, field and cause."""
    timed = None
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            view = decode_json(line, _TimedView)
            check_contracts_named(view, contract_ids)
            if timed not in (None, view.time is not None):
                raise InvalidInputError("time", "must be on every line or on none")
            timed = view.time is not None
            time = None if view.time is None else times.parse(str(view.time))
        except InvalidInputError as error:
            raise ValueError(f"line {number}: {error}") from None
        except ValueError as error:
            raise ValueError(f"line {number}: time: {error}") from None
        if any(slot.header_bids for slot in view.slots):
            view = replace(view, slots=[_with_one_bid(slot, max_header_cpm) for slot in view.slots])
        yield Visit(time, view)


def _with_one_bid(slot: Slot, max_header_cpm: float) -> Slot:
    best = best_header_bid(slot, max_header_cpm) if max_header_cpm else None
    return replace(slot, bid=max(slot.bid or 0, to_cpm(best[1]))) if best else slot
