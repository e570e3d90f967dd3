"""The writing of OpenRTB bid requests. What is the same in all of them is encoded once."""

from collections.abc import Sequence
from typing import Any

import msgspec
from msgspec import Struct

from adserver.campaigns.inventory import PageView, Slot
from adserver.config.schema import Config, ExchangeConfig
from adserver.core.money import MICROS_PER_CPM, Micros
from adserver.demand.deals import SlotDeals
from adserver.visitors.privacy import VisitorFields

_FIRST_PRICE = 1
_FIXED_PRICE = 3

_encode = msgspec.json.Encoder().encode


class _PerPageFields(Struct, omit_defaults=True, gc=False):
    """The fields of a bid request that differ from one page view to the next."""

    id: str
    imp: list[dict[str, Any]]
    site: dict[str, Any]
    device: dict[str, Any]
    tmax: int
    regs: dict[str, Any] | None = None
    user: dict[str, Any] | None = None


class BidRequestWriter:
    """The writer of one exchange's bid requests, in its version of OpenRTB and its currency."""

    def __init__(self, config: Config, exchange: ExchangeConfig) -> None:
        self._currency = exchange.currency or config.currency
        self._rate = config.rates().get(self._currency)
        self._imp_ext = exchange.imp_ext or None
        self._slot_ext = exchange.slot_ext

        site = config.site
        publisher = site.publisher_id and {"id": site.publisher_id}
        self._site = _present(id=site.id, name=site.name, domain=site.domain, publisher=publisher)

        nodes = [{"asi": node.asi, "sid": node.sid, "hp": 1} for node in exchange.schain]
        source = {"fd": 1, "schain": {"ver": "1.0", "complete": 1, "nodes": nodes}}
        self._is_2_5 = exchange.openrtb == "2.5"
        fixed = _present(
            at=_FIRST_PRICE,
            cur=list(dict.fromkeys([self._currency, config.currency, *config.currency_rates])),
            source=_under_ext(source, kept=["fd"]) if self._is_2_5 else source,
            badv=config.auction.blocked_domains,
            bcat=config.auction.blocked_categories,
            ext=exchange.ext,
        )
        # These go in place of the closing brace of each request's own fields.
        self._ending = b"," + _encode(fixed)[1:]

    def write(
        self,
        auction_id: str,
        view: PageView,
        floors: Sequence[Micros | None],
        visitor: VisitorFields,
        tmax: int,
        slot_deals: Sequence[SlotDeals] | None = None,
    ) -> bytes:
        """The JSON of a page view's bid request. It offers only the slots that have a floor."""
        imps = [
            self._imp(slot, floor, visitor.secure, slot_deals[at] if slot_deals else None)
            for at, (slot, floor) in enumerate(zip(view.slots, floors, strict=True))
            if floor is not None
        ]

        site = self._site | {"page": view.url} if view.url else self._site
        regs = visitor.regs
        user = visitor.user
        if self._is_2_5:
            regs = _under_ext(regs, kept=["coppa"])
            user = _under_ext(user)

        varying = _PerPageFields(auction_id, imps, site, visitor.device, tmax, regs, user)
        return _encode(varying)[:-1] + self._ending

    def _imp(
        self, slot: Slot, floor: Micros, secure: bool, slot_deals: SlotDeals | None
    ) -> dict[str, Any]:
        imp: dict[str, Any] = {
            "id": slot.id,
            "tagid": slot.placement,
            "bidfloor": self._floor(floor),
            "bidfloorcur": self._currency,
            "secure": int(secure),
        }
        for ad_format in slot.ad_formats:
            imp[ad_format.name] = ad_format.bid_request(slot)
        ext = self._slot_ext.get(slot.placement, self._imp_ext)
        if ext is not None:
            imp["ext"] = ext
        if slot_deals and slot_deals.deals:
            imp["pmp"] = self._pmp(slot_deals)
        return imp

    def _floor(self, floor: Micros) -> float:
        """A floor as a CPM in the exchange's currency."""
        return (self._rate.to_theirs(floor) if self._rate else floor) / MICROS_PER_CPM

    def _pmp(self, slot_deals: SlotDeals) -> dict[str, Any]:
        deals = [
            {
                "id": deal.id,
                "bidfloor": self._floor(floor),
                "bidfloorcur": self._currency,
                "at": _FIXED_PRICE if deal.fixed_price else _FIRST_PRICE,
                **_present(wseat=deal.seats),
            }
            for deal, floor in slot_deals.deals.values()
        ]
        return {"private_auction": int(slot_deals.private), "deals": deals}


def _present(**fields: object) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value}


def _under_ext(fields: dict[str, Any] | None, kept: Sequence[str] = ()) -> dict[str, Any] | None:
    """The fields as OpenRTB 2.5 has them: all under `ext`, except those that are `kept`."""
    if not fields:
        return fields
    moved = {name: value for name, value in fields.items() if name not in (*kept, "ext")}
    own = {name: fields[name] for name in kept if name in fields}
    return own | _present(ext=fields.get("ext", {}) | moved)
