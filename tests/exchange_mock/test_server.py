"""The mock exchange's seeds, scripts and notices."""

from exchange_mock import MockExchange
from tests.support.mock_exchange import prices
from tests.support.servers import session


async def test_bids_follow_the_seed_and_not_the_faults():
    plain = await prices(0, seed=5)
    assert plain != await prices(0, seed=6)
    faulty = await prices(0, seed=5, faults={"server-error": 0.3})
    assert all(price in (None, same) for price, same in zip(faulty, plain, strict=True))
    assert 25 < faulty.count(None) - plain.count(None) < 60


async def test_it_is_scripted_and_inspected_over_http():
    async with MockExchange() as mock, session() as http:
        root = mock.url.removesuffix("/openrtb2/auction")
        for path, body, status in (
            ("/script", ["nonsense"], 400),
            ("/openrtb2/auction", {}, 400),
            ("/script", [1.5], 200),
        ):
            async with http.post(root + path, json=body) as reply:
                assert reply.status == status
        async with http.post(mock.url, json={"id": "x", "imp": [{"id": "1"}]}) as reply:
            (bid,) = (await reply.json())["seatbid"][0]["bid"]
        async with (
            http.get(bid["burl"].replace("${AUCTION_PRICE}", str(bid["price"]))),
            http.get(root + "/notices") as reply,
        ):
            assert [(n["kind"], n["price"]) for n in await reply.json()] == [("billing", "1.5")]
