"""A URL as the head of a request."""

from adserver.demand.http.endpoint import Endpoint
from tests.support.raw_http import framed, outcome, peer


async def test_a_url_cannot_add_headers(transport):
    async with peer(framed(b"")) as (url, heads):
        await outcome(transport, Endpoint(url + "?a=b c\r\nX-Added: é#fragment"), None, 5)
    assert heads[0][1].startswith(b"GET /?a=b%20c%0D%0AX-Added:%20%C3%A9 HTTP/1.1\r\n")
