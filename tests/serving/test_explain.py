"""The reasons that `/v1/explain` gives."""

from tests.support.contracts import contract
from tests.support.servers import Clock, exchange, slot


async def test_explain_gives_reasons_and_books_nothing(serve, mock_exchange):
    reasons = {
        "won": {"cpm": 9},
        "outscored": {},
        "no_gain": {"cpm": 0},
        "paused": {"status": "paused"},
        "ended": {"end": "2020-01-01T00:00:00Z"},
        "not_started": {"start": "2100-01-01T00:00:00Z"},
        "outside_daypart": {"dayparts": [{"days": ["sun"]}]},
        "targeting:region": {"targeting": {"region": "south"}},
        "excluded": {"exclude": {"region": "north"}},
        "no_creative_of_this_size": {"creatives": []},
        "frequency_cap": {"frequency_cap": {"impressions": 1}},
    }
    contracts = [contract(reason, **terms) for reason, terms in reasons.items()]
    client = await serve(Clock(), contracts=contracts, exchanges=[exchange(mock_exchange)])
    page = {"slots": [slot()], "targeting": {"region": "north"}}
    (explained,) = (await client.ok("POST", "/v1/explain", json=page))["slots"]
    assert [row["reason"] for row in explained["contracts"]] == list(reasons)
    assert ((await client.report())["pages"], mock_exchange.requests) == (0, [])
    assert explained["reserve"] == (await client.ad(targeting=page["targeting"]))["reserve"]
