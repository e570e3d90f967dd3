"""One page view: its slots, and what is known about the visit."""

from collections.abc import Sequence
from typing import Annotated, Literal, TypeAlias

from msgspec import Meta
from msgspec.structs import replace

from adserver.core.fields import Label, Labels, Name, Record, Size
from adserver.core.media import NativeSlot, VideoSlot, slot_of_key
from adserver.core.money import Cpm

MAX_SLOTS = 32

Flag: TypeAlias = bool | Literal[0, 1]
Signal: TypeAlias = Annotated[str, Meta(max_length=8192)]
ContractIds: TypeAlias = Annotated[Sequence[Name], Meta(max_length=256)]
Attributes: TypeAlias = Annotated[
    dict[str, Label | Annotated[Sequence[Label | None], Meta(max_length=256)] | None],
    Meta(max_length=64),
]


class HeaderBid(Record, frozen=True):
    id: Name
    bidder: Name
    cpm: Annotated[float, Meta(ge=0)]
    size: Size
    currency: Name | None = None  # By default the server's.


class Slot(Record, frozen=True):
    """A place for one ad. Only replay allows one with no format, which every contract fits."""

    id: Name
    sizes: Annotated[Sequence[Size], Meta(max_length=16)] = ()
    values: dict[str, Cpm] | None = None
    bid: Cpm | None = None
    name: Name | None = None
    targeting: Attributes = {}
    header_bids: Annotated[Sequence[HeaderBid], Meta(max_length=16)] = ()
    video: VideoSlot | None = None
    native: NativeSlot | None = None

    @property
    def formats(self) -> Sequence[str]:
        """Its format keys, which are all that eligibility knows of its shape."""
        if self.video is None and self.native is None:
            return self.sizes
        return [*self.sizes, *(each.key for each in (self.video, self.native) if each)]

    def with_formats(self, keys: Sequence[str]) -> "Slot":
        """The inverse of `formats`."""
        shapes = list(map(slot_of_key, keys))
        return replace(
            self,
            sizes=[key for key, shape in zip(keys, shapes, strict=True) if shape is None],
            video=next((shape for shape in shapes if isinstance(shape, VideoSlot)), None),
            native=next((shape for shape in shapes if isinstance(shape, NativeSlot)), None),
        )

    @property
    def placement(self) -> str:
        """What floors and reports know it by. A feed may have many slots of one placement."""
        return self.name or self.id


class Privacy(Record, frozen=True):
    gdpr: Flag | None = None
    consent: Signal | None = None
    gpp: Signal | None = None
    gpp_sid: Annotated[Sequence[Annotated[int, Meta(ge=-1, le=9999)]], Meta(max_length=32)] = ()
    us_privacy: Signal | None = None
    coppa: Flag = False
    gpc: Flag = False
    dnt: Flag = False


class Device(Record, frozen=True):
    """The visitor's browser, where a trusted server asks on its behalf."""

    ip: Annotated[str, Meta(max_length=64)] | None = None
    ua: Annotated[str, Meta(max_length=1024)] | None = None


class PageView(Record, frozen=True):
    slots: Annotated[Sequence[Slot], Meta(min_length=1, max_length=MAX_SLOTS)]
    targeting: Attributes = {}
    user: Annotated[str, Meta(max_length=256)] | None = None
    url: Annotated[str, Meta(max_length=4096)] | None = None
    privacy: Privacy | None = None
    device: Device | None = None
    # From earlier requests of the same page view: contracts shown, and sponsors without a turn.
    on_page: ContractIds = ()
    passed_over: ContractIds = ()

    def labels_of(self, slot: Slot) -> Labels:
        return self.targeting | slot.targeting if slot.targeting else self.targeting

    def __post_init__(self) -> None:
        if len(self.slots) > 1:
            ids = [slot.id for slot in self.slots]
            for place, slot_id in enumerate(ids):
                if slot_id in ids[:place]:
                    raise ValueError(f"slots[{place}].id: duplicate id {slot_id!r}")
