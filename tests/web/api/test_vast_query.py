"""A video player's query."""

from tests.support.servers import exchange
from tests.support.vast import ask_vast, titles, video_contract


async def test_the_query_carries_privacy_and_mistakes_are_named(serve, mock_exchange):
    origin = "https://news.example"
    client = await serve(exchanges=[exchange(mock_exchange)], server={"cors_origins": [origin]})
    query = "gdpr=1&gdpr_consent=CP1&gpp_sid=2,7&us_privacy=[US_PRIVACY]&coppa=-1&cb=12"
    response = await client.call("GET", f"/v1/vast?slot=pre&{query}", {"Origin": origin})
    assert response.headers["Access-Control-Allow-Origin"] == origin
    assert response.headers["Access-Control-Allow-Credentials"] == "true"
    (request,) = mock_exchange.requests
    assert (request["regs"], request["user"]) == (
        {"gdpr": 1, "gpp_sid": [2, 7]},
        {"consent": "CP1"},
    )

    for query, field in {
        "": "slot",
        "slot=a&ads=11": "ads",
        "slot=a&max_duration=long": "max_duration",
        "slot=a&min_duration=20&max_duration=10": "max_duration",
        "slot=a&mimes=mp4": "mimes[0]",
        "slot=a&gdpr=maybe": "gdpr",
    }.items():
        response = await client.call("GET", f"/v1/vast?{query}", {})
        assert (response.status, response.data["field"]) == (400, field)
    elsewhere = {"Origin": "https://other.example"}
    assert (await client.call("GET", "/v1/vast?slot=a", elsewhere)).status == 403
    assert not (await ask_vast(client, headers={"User-Agent": "Googlebot/2.1"})).all("Ad")
    assert len(mock_exchange.requests) == 1


async def test_what_a_player_does_not_know_costs_no_ad_and_is_no_user_key(serve):
    capped = video_contract("capped", cpm=9.0, frequency_cap={"impressions": 1})
    client = await serve(contracts=[capped, video_contract()])
    query = "user=-1&url=-2&width=0&height=-1&start_delay=-1&mimes=video/mp4,"
    assert titles(await ask_vast(client, query)) == ["a"]
