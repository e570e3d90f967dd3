"""Warnings about a contract that is being saved."""

from tests.support.contracts import showing


async def test_what_a_tag_will_get_wrong_is_pointed_out_when_saved(serve):
    client = await serve()
    html = "<script src='https://x.example/?a=%%PATTERN:url%%&b=[PLACEMENT]&c=${CLICK_URL}'>"
    unknown, uncounted = (await client.ok("POST", "/v1/contracts", json=showing(html)))["warnings"]
    assert unknown.endswith("%%PATTERN:url%%, [PLACEMENT]")
    assert "no click_url" in uncounted
    assert (await client.ad())["html"].endswith("&c='>")
