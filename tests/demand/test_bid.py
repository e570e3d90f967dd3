"""Macros in a bid's URLs and markup."""

from tests.support.bids import bid, read_reply, reply


def test_macros_are_filled_in_as_text():
    _, (won,) = read_reply(reply(bid(price=20, adid='"><b>${AUCTION_PRICE}'), bidid="B"))
    macros = "ID", "BID_ID", "IMP_ID", "SEAT_ID", "AD_ID", "PRICE", "CURRENCY", "MBR", "MIN_TO_WIN"
    expanded = won.expand("|".join(f"${{AUCTION_{name}}}" for name in macros) + "|${other}")
    assert expanded == "x|B|1|s%201|%22%3E%3Cb%3E%24%7BAUCTION_PRICE%7D|20|USD|1||${other}"
