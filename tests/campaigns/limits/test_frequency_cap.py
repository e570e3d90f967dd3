"""A frequency cap holds for each user and window."""

from tests.support.contracts import contract, sponsorship
from tests.support.limits import burst, won
from tests.support.servers import Clock, slot


async def test_a_frequency_cap_holds_for_each_user_and_window(cluster):
    clock, cap = Clock(), {"impressions": 3, "seconds": 600}
    nodes = await cluster(
        clock, contracts=[contract(impressions=1000, frequency_cap=cap), contract("spare", 1000)]
    )
    assert len(won(await burst(nodes, 20, user="ann"))) == 3
    assert len(won(await burst(nodes, 20, user="bob"))) == 3
    assert won(await burst(nodes, 3)) == []
    clock.now += 599
    (capped,) = await burst(nodes, 1, user="ann")
    assert (capped["contract"], capped["reserve"] < 1) == ("spare", True)
    clock.now += 1
    assert len(won(await burst(nodes, 20, user="ann"))) == 3


async def test_a_roadblocks_frequency_cap_counts_page_views(serve, store):
    terms = sponsorship(share=1, roadblock=True, frequency_cap={"impressions": 2})
    client, views = await serve(store=store, contracts=[terms]), []
    for _ in range(3):
        ads = (await client.decide(*map(slot, "abc"), user="u"))["ads"]
        shown = [ad["contract"] for ad in ads if ad["contract"]][:1]
        ads += (await client.decide(slot("lazy"), user="u", on_page=shown))["ads"]
        views.append([ad["contract"] for ad in ads].count("s"))
    assert views == [4, 4, 0]
