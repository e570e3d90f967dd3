"""How notices are sent: their order, headers and redirects."""

import pytest
from aiohttp import web

from adserver.demand import notices
from tests.support.bidder import answering, bidding
from tests.support.reports import billing_revenue
from tests.support.servers import eventually, slot


@pytest.mark.parametrize("listed", [True, False])
async def test_a_redirect_is_followed_under_the_same_host_rule(bidder, serve, listed):
    async with bidding() as other:
        bidder.answer_bill = lambda r: web.Response(
            status=302, headers={"Location": f"{other.url}/bill?{r.query_string}"}
        )
        hosts = [other.url.removeprefix("http://")] * listed
        client = await serve(exchanges=[bidder.exchange(notice_hosts=hosts)])
        await client.ad()
        assert (
            await eventually(lambda: billing_revenue(client, "billed" if listed else "given_up"))
            == 0.002
        )
        assert len(other.calls) == listed


async def test_a_connection_that_was_closed_while_idle_loses_no_notice(bidder, serve):
    def hang_up_once(request):
        bidder.answer_bill = answering(204)
        request.transport.abort()
        return web.Response(status=500)

    client = await serve(exchanges=[bidder.exchange()])
    bidder.answer_bill, bidder.more = hang_up_once, {"nurl": None}  # On the bid's connection.
    await client.ad()
    await eventually(lambda: billing_revenue(client, "billed"))
    assert (await client.report())["exchanges"][0]["notices"] == {"sent": 1}


async def test_a_stated_user_agent_cannot_add_headers(bidder, serve):
    client = await serve(exchanges=[bidder.exchange()])
    await client.ad(device={"ua": "a\r\nX-Added: é"})
    await eventually(lambda: bidder.heard("bill"))
    (headers,) = [request.headers for kind, _, request in bidder.calls if kind == "bill"]
    assert (headers["X-Device-User-Agent"], "X-Added" in headers) == ("a??X-Added: ?", False)


async def test_billing_goes_before_win_notices(bidder, serve, monkeypatch):
    monkeypatch.setattr(notices, "_SENDERS_PER_HOST", 1)
    monkeypatch.setattr(notices, "_SENDERS_KEPT_FOR_BILLING", 0)
    client = await serve(exchanges=[bidder.exchange()])
    await client.decide(*(slot(str(n)) for n in range(5)))
    await eventually(lambda: len(bidder.calls) == 10)
    assert [kind for kind, *_ in bidder.calls] == ["bill"] * 5 + ["win"] * 5


@pytest.mark.parametrize(
    "reply",
    [
        b"200 OK\r\nContent-Encoding: UTF-8\r\nContent-Length: 2\r\n\r\nok",
        b"204 No Content\r\n\r\nok",
        b"200 OK\r\nContent-Length: 1\r\n\r\nokay",
        b"200 OK\r\nContent-Length: 99\r\n\r\nok",
    ],
)
async def test_a_2xx_delivers_whatever_follows_it(bidder, serve, quick_billing, reply):
    def answer(request):
        request.transport.write(b"HTTP/1.1 " + reply)
        request.transport.close()
        return web.Response()

    client = await serve(exchanges=[bidder.exchange()])
    bidder.answer_bill = answer
    await client.ad()
    await eventually(lambda: billing_revenue(client, "billed"))
    assert [kind for kind, *_ in bidder.calls].count("bill") == 1
    assert "failed" not in (await client.report())["exchanges"][0]["notices"]


async def test_whoever_redirected_is_not_called_again(bidder, serve, quick_billing):
    async with bidding() as other:
        other.answer_bill = answering(503)
        bidder.answer_bill = lambda r: web.Response(
            status=302, headers={"Location": f"{other.url}/bill?{r.query_string}"}
        )
        hosts = [other.url.removeprefix("http://")]
        client = await serve(exchanges=[bidder.exchange(notice_hosts=hosts)])
        await client.ad()
        await eventually(lambda: len(other.calls) >= 3)
        other.answer_bill = answering(204)
        await eventually(lambda: billing_revenue(client, "billed"))
    assert [kind for kind, *_ in bidder.calls].count("bill") == 1
