"""What allocation knows of a page view. `campaigns.inventory` adds the rest of the request."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

from msgspec import Meta

from adserver.core.fields import Label, Labels, Name, Record, Size
from adserver.core.money import Cpm

MAX_SLOTS = 32

ContractIds: TypeAlias = Annotated[Sequence[Name], Meta(max_length=256)]
Attributes: TypeAlias = Annotated[
    dict[str, Label | Annotated[Sequence[Label | None], Meta(max_length=256)] | None],
    Meta(max_length=64),
]


class BaseSlot(Record, frozen=True):
    """A place for one ad. Only replay allows one with no format, which every contract fits."""

    id: Name
    sizes: Annotated[Sequence[Size], Meta(max_length=16)] = ()
    values: dict[str, Cpm] | None = None
    bid: Cpm | None = None
    name: Name | None = None
    targeting: Attributes = {}

    @property
    def formats(self) -> Sequence[str]:
        """Its format keys, such as "300x250" or "video:0-30", which decide what fits it."""
        return self.sizes

    @property
    def placement(self) -> str:
        """Its name in floors and reports, which many slots of a feed may share."""
        return self.name or self.id


class BasePageView(Record, frozen=True):
    """The slots of one page, which are decided together, and the page's labels."""

    slots: Annotated[Sequence[BaseSlot], Meta(min_length=1, max_length=MAX_SLOTS)]
    targeting: Attributes = {}
    # From earlier requests of the same page view: contracts shown, and sponsors without a turn.
    on_page: ContractIds = ()
    passed_over: ContractIds = ()

    def labels_of(self, slot: BaseSlot) -> Labels:
        """The page's labels, with the slot's own laid over them."""
        return self.targeting | slot.targeting if slot.targeting else self.targeting

    def __post_init__(self) -> None:
        if len(self.slots) > 1:
            ids = [slot.id for slot in self.slots]
            for place, slot_id in enumerate(ids):
                if slot_id in ids[:place]:
                    raise ValueError(f"slots[{place}].id: duplicate id {slot_id!r}")
