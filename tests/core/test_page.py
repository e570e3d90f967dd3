"""A slot's labels lie over its page's."""

from tests.support.contracts import contract
from tests.support.servers import slot
from tests.support.visitors import eligible


async def test_a_slots_labels_lie_over_the_pages(serve):
    rules = [{"targeting": {"pos": "top"}, "cpm": 9}]
    capped = contract("few", targeting={"pos": "low"}, frequency_cap={"impressions": 1})
    client = await serve(contracts=[contract(value_rules=rules, exclude={"k": "x"}), capped])
    slots = [
        slot("1"),
        slot("2", targeting={"k": None, "pos": "top"}),
        slot("3", targeting={"pos": "low"}),
    ]
    ads = (await client.decide(*slots, targeting={"k": "x"}))["ads"]  # With no user, for the cap.
    assert [(ad["contract"], ad["price"]) for ad in ads] == [(None, 0), ("a", 9), (None, 0)]


async def test_keys_that_differ_in_case_all_count_unless_a_slot_replaces_them(serve):
    client = await serve(contracts=[contract(exclude={"section": "sad"})], ignore_case=True)
    for labels in ({"section": "sad", "Section": None}, {"Section": "sad", "section": "news"}):
        assert await eligible(client, targeting=labels) == set()
    own = slot(targeting={"SECTION": "news"})
    assert (await client.decide(own, targeting={"section": "sad"}))["ads"][0]["contract"] == "a"
