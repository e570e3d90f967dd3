"""Which bids of a page meet their floors, and who is kept off it."""

from adserver.campaigns.inventory import PageView, Slot
from adserver.core.quote import Quote, offers_in_request


def test_a_bid_is_an_offer_if_its_slot_is_offered_and_it_meets_the_floor():
    slots = [Slot(str(at), bid=bid) for at, bid in enumerate((2.0, 1.999999, 9.0, None, 0.0))]
    quote = Quote(PageView(slots), None, {}, floors=[2_000_000, 2_000_000, None, 0, 0])
    offers = [(offer.slot, offer.price) for offer in offers_in_request(quote)]
    assert offers == [(0, 2_000_000), (4, 0)]


def test_barring_adds_to_those_who_are_barred_and_outdates_the_ranking():
    before = {"hard_cap": 0b001, "frequency_cap": 0b100}
    quote = Quote(PageView([Slot("top")]), None, before, version=7)
    quote.bar({"hard_cap": 0b010})
    assert (quote.barred, quote.version) == ({"hard_cap": 0b011, "frequency_cap": 0b100}, -1)
    assert before["hard_cap"] == 0b001
