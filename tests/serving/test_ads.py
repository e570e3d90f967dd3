"""The ads that answer a page view."""

import pytest

from tests.support import reference
from tests.support.contracts import contract
from tests.support.servers import exchange, slot

HOUSE = {"size": "728x90", "html": "<p>Subscribe</p>"}


async def test_a_page_gets_each_kind_of_ad_in_request_order(serve, mock_exchange):
    client = await serve(contracts=[contract()], exchanges=[exchange(mock_exchange)], house=[HOUSE])
    mock_exchange.script({"sold": 1.25})
    slots = slot("sold", values={}), slot("kept", values={"a": 5.2}), slot("own", sizes=["728x90"])
    sold, kept, own, empty = (await client.decide(*slots, slot("empty", sizes=["1x1"])))["ads"]

    assert (sold["slot"], sold["source"], sold["price"], sold["reserve"]) == (
        "sold",
        "exchange",
        1.25,
        0,
    )
    assert (kept["contract"], kept["price"], kept["html"]) == ("a", 5.2, "<p>a</p>")
    assert kept["reserve"] == pytest.approx(reference.weight(10) * 5.2, abs=1e-6)
    assert (own["source"], own["html"]) == ("house", HOUSE["html"])
    assert (empty["source"], "impression_url" in empty) == ("none", False)
    sent = {imp["id"]: imp["bidfloor"] for imp in mock_exchange.requests[0]["imp"]}
    assert sent == {"sold": 0, "kept": kept["reserve"], "own": 0, "empty": 0}

    report = await client.report()
    assert report["revenue"] == pytest.approx(0.00645)
    assert report["exchange"] == {"impressions": 1, "revenue": 0.00125}
    assert report["contracts"][0]["beta"] == pytest.approx(reference.beta([5.2], 10), abs=1e-6)
