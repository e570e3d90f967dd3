"""Turn the lines of a JSON Lines trace into visits."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Annotated

from msgspec import UNSET, Meta, UnsetType
from msgspec.structs import astuple, replace

from adserver.analysis.traces.live_terms import BidTerms, LiveTerms
from adserver.analysis.traces.prices import in_cpm
from adserver.analysis.traces.times import TimeReader
from adserver.analysis.traces.visit import MAX_WEIGHT, Visit, recorded_floor
from adserver.campaigns.inventory import PageView, Slot
from adserver.core.page import MAX_SLOTS
from adserver.errors import InvalidInputError
from adserver.inputs.validation import check_contracts_named, decode_json

_Price = Annotated[float, Meta(ge=0)]  # In the file's unit.
_SLOT_FIELDS = len(Slot.__struct_fields__)
_PAGE_FIELDS = len(PageView.__struct_fields__)


class _TracedSlot(Slot, frozen=True):
    """A slot as a line has it: that of a decision request, with its floor and bid's terms."""

    bid: _Price | None = None
    floor: _Price | UnsetType | None = UNSET  # Null where the slot was not offered.
    bid_hidden: bool | None = None
    currency: str | None = None
    deal: str | UnsetType | None = UNSET  # Null for the open auction.


class _TracedView(PageView, frozen=True):
    """One line of a trace: a decision request, with its time and weight."""

    slots: Annotated[Sequence[_TracedSlot], Meta(min_length=1, max_length=MAX_SLOTS)]
    time: str | int | float | None = None
    weight: Annotated[float, Meta(gt=0, le=MAX_WEIGHT)] = 1.0


def json_visits(
    lines: Iterable[str],
    times: TimeReader,
    scale: float,
    contract_ids: Collection[str],
    live: LiveTerms,
) -> Iterator[tuple[float, int, Visit]]:
    """The visit on each line, after its time and its line's number, for sorting.

    `scale` turns bids and floors into CPMs. Raises ValueError with line and cause.
    """
    has_times = None
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            traced = decode_json(line, _TracedView)
            check_contracts_named(traced, contract_ids)
            if has_times not in (None, traced.time is not None):
                raise InvalidInputError("time", "must be on every line or on none")
            has_times = traced.time is not None
            time = None if traced.time is None else times.parse(str(traced.time))

            visit = live.detected(_visit(traced, time, scale))
            visit = _priced(visit, traced, live)
        except InvalidInputError as error:
            raise ValueError(f"line {number}: {error}") from None
        except ValueError as error:
            raise ValueError(f"line {number}: time: {error}") from None
        yield time or 0, number, visit


def _visit(traced: _TracedView, time: float | None, scale: float) -> Visit:
    slots = []
    floors = []
    has_floors = any(
        slot.floor is not UNSET or slot.bid_hidden is not None for slot in traced.slots
    )
    for at, given in enumerate(traced.slots):
        slot = Slot(*astuple(given)[:_SLOT_FIELDS])
        field_at_fault = "bid"
        try:
            if given.bid:
                bid = in_cpm(given.bid, scale)
                if bid != given.bid:
                    slot = replace(slot, bid=bid)
            field_at_fault = "bid_hidden" if given.bid_hidden else "floor"
            if has_floors:
                floors.append(_floor(given, scale))
        except ValueError as error:
            raise InvalidInputError(f"slots[{at}].{field_at_fault}", str(error)) from None
        slots.append(slot)

    view = PageView(slots, *astuple(traced)[1:_PAGE_FIELDS])
    return Visit(time, view, traced.weight, floors or ())


def _priced(visit: Visit, traced: _TracedView, live: LiveTerms) -> Visit:
    slots = traced.slots
    if not any(slot.header_bids or slot.currency or slot.deal is not UNSET for slot in slots):
        return visit
    terms = [BidTerms(s.currency, None if s.deal is UNSET else s.deal or "") for s in slots]
    try:
        return live.priced(visit, terms)
    except ValueError as error:
        raise InvalidInputError("", str(error)) from None


def _floor(slot: _TracedSlot, scale: float) -> float:
    floor = math.inf if slot.floor is None else None
    hidden = slot.bid_hidden
    if isinstance(slot.floor, float):
        floor = in_cpm(slot.floor, scale)
        hidden = slot.bid is None if hidden is None else hidden
    return recorded_floor(slot.bid, floor, hidden=bool(hidden))
