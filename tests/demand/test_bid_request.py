"""What a bid request holds, in OpenRTB 2.6 and 2.5."""

import json

import jsonschema
import pytest

from tests.support.processes import data_folder
from tests.support.servers import exchange, slot


@pytest.fixture
async def full_request(serve, mock_exchange):
    prebid = {
        "ext": {"prebid": {"debug": True}},
        "imp_ext": {"gpid": "any"},
        "slot_ext": {"top": {"gpid": "top"}},
    }
    client = await serve(
        currency="EUR",
        site={"id": "s", "domain": "news.example", "publisher_id": "p"},
        auction={
            "min_floor": 0.25,
            "blocked_domains": ["bad.example"],
            "blocked_categories": ["IAB7"],
        },
        exchanges=[exchange(mock_exchange, schain=[{"asi": "ssp.example", "sid": "17"}], **prebid)],
    )
    privacy = {
        "gdpr": True,
        "consent": "CP",
        "gpp": "DB",
        "gpp_sid": [2],
        "coppa": True,
        "gpc": True,
    }
    await client.decide(
        slot(sizes=["300x250", "728x90"]), slot("b"), url="https://news.example/a", privacy=privacy
    )
    return mock_exchange.requests[0]


def test_what_a_bid_request_holds(full_request):
    assert (full_request["at"], full_request["tmax"], full_request["cur"]) == (1, 4500, ["EUR"])
    assert (full_request["badv"], full_request["bcat"]) == (["bad.example"], ["IAB7"])
    assert full_request["ext"] == {"prebid": {"debug": True}}
    assert full_request["site"] == {
        "id": "s",
        "domain": "news.example",
        "publisher": {"id": "p"},
        "page": "https://news.example/a",
    }
    assert full_request["source"]["schain"]["nodes"] == [
        {"asi": "ssp.example", "sid": "17", "hp": 1}
    ]
    top, other = full_request["imp"]
    assert top["banner"]["format"] == [{"w": 300, "h": 250}, {"w": 728, "h": 90}]
    assert (top["bidfloor"], top["bidfloorcur"], top["secure"]) == (0.25, "EUR", 1)
    assert (top["ext"], other["ext"]) == ({"gpid": "top"}, {"gpid": "any"})


def test_a_bid_request_fits_the_schema_with_no_unknown_field(full_request):
    def close(node):
        if isinstance(node, dict):
            if node.get("type") == "object" and "properties" in node:
                node["additionalProperties"] = False
            for child in node.values():
                close(child)

    schema = json.loads((data_folder() / "openrtb" / "schema-2.6.json").read_text())
    close(schema)
    jsonschema.validate(full_request, schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            full_request | {"imp": [full_request["imp"][0] | {"bidflor": 1}]}, schema
        )


async def test_tmax_can_be_set_and_openrtb_2_5_gets_its_own_fields(serve, mock_exchange):
    chain = [{"asi": "ssp.example", "sid": "17"}]
    client = await serve(
        exchanges=[exchange(mock_exchange, tmax_ms=77, openrtb="2.5", schain=chain)]
    )
    await client.ad(
        privacy={"gdpr": 1, "consent": "CP", "coppa": 1, "gpc": 1, "us_privacy": "1---"}
    )
    (request,) = mock_exchange.requests
    assert (request["tmax"], request["user"]) == (77, {"ext": {"consent": "CP"}})
    assert request["regs"] == {"coppa": 1, "ext": {"gpc": "1", "gdpr": 1, "us_privacy": "1---"}}
    assert request["source"].keys() == {"fd", "ext"}
    assert request["source"]["ext"]["schain"]["nodes"][0]["sid"] == "17"
