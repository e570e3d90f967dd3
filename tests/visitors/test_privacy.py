"""What exchanges are told of a visitor."""

import json

import pytest

from tests.support.contracts import contract
from tests.support.servers import exchange, slot


@pytest.fixture
async def sent(serve, mock_exchange):
    capped = contract(frequency_cap={"impressions": 5})
    proxies = {"trusted_proxies": ["127.0.0.0/8"]}
    client = await serve(contracts=[capped], exchanges=[exchange(mock_exchange)], server=proxies)

    async def sent(headers=(), **fields):
        mock_exchange.script(None)
        page = {"slots": [slot()], **fields}
        response = await client.call("POST", "/v1/decisions", dict(headers), json=page)
        assert "Set-Cookie" not in response.headers
        return mock_exchange.requests[-1], response.data["ads"][0]

    return sent


async def test_signals_are_passed_on_and_the_user_key_is_not(sent):
    privacy = {
        "gdpr": 1,
        "consent": "CP",
        "gpp": "DB",
        "gpp_sid": [2],
        "us_privacy": "1YNN",
        "coppa": True,
    }
    request, _ = await sent(privacy=privacy, user="reader-17")
    assert request["regs"] == {
        "gdpr": 1,
        "gpp": "DB",
        "gpp_sid": [2],
        "us_privacy": "1YNN",
        "coppa": 1,
    }
    assert request["user"] == {"consent": "CP"}
    assert "reader-17" not in json.dumps(request)


async def test_opting_out_is_flagged_and_ends_use_of_the_user_key(sent):
    assert (await sent(user="u"))[1]["source"] == "contract"
    request, ad = await sent({"Sec-GPC": "1"}, user="u")
    assert (request["regs"], request["device"]["dnt"], ad["source"]) == (
        {"ext": {"gpc": "1"}},
        1,
        "none",
    )
    request, ad = await sent({"DNT": "1"}, user="u")
    assert (request["device"]["dnt"], ad["source"]) == (1, "none")
    for privacy in ({"coppa": 1}, {"gdpr": True}):
        assert (await sent(user="u", privacy=privacy))[1]["source"] == "none"


async def test_addresses_are_truncated(sent):
    for forwarded, expected in (
        ("198.51.100.1, 203.0.113.77, 127.0.0.9", {"ip": "203.0.113.0"}),
        ("2001:db8:1:2:3:4:5:6", {"ipv6": "2001:db8:1::"}),
        ("::ffff:203.0.113.77", {"ip": "203.0.113.0"}),
        ("<script>", {"ip": "127.0.0.0"}),
    ):
        request, _ = await sent({"X-Forwarded-For": forwarded, "User-Agent": "Firefox"})
        assert request["device"] == expected | {"ua": "Firefox"}
