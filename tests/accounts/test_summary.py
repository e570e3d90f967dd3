"""The report's row for each exchange."""

from tests.support.servers import exchange


async def test_each_exchange_has_its_own_requests_and_outcomes(bidder, serve, mock_exchange):
    client = await serve(exchanges=[bidder.exchange(), exchange(mock_exchange)])
    mock_exchange.script(None, "malformed", None)
    for _ in range(3):
        await client.ad()
    rows = (await client.report())["exchanges"]
    assert [(row["name"], row["requests"], row["outcomes"]) for row in rows] == [
        ("x", 3, {"bid": 3}),
        ("mock", 3, {"no_bid": 2, "malformed": 1}),
    ]
