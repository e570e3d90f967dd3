"""A sale as tracking URLs carry it, from one release to the next."""

import msgspec

from adserver.ledger.sale import Sale


def test_released_fields_keep_their_places_and_later_ones_may_be_missing():
    first = ["d1", 2, "top", "contract", "a", 3600, 4e6, 2e6, None, "held/a/1"]
    sale = msgspec.msgpack.decode(msgspec.msgpack.encode(first), type=Sale)
    assert (sale.id, sale.slot, sale.contract, sale.expires) == ("d1-2", "top", "a", 3600)
    assert (sale.price, sale.worth, sale.hold, sale.size) == (4e6, 2e6, "held/a/1", "")
