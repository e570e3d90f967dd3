"""Which hosts notices may go to."""

import pytest
from aiohttp import web

from adserver.demand.notice_hosts import NoticeHosts
from tests.support.contracts import contract
from tests.support.servers import listening, running


def test_which_urls_may_be_called():
    listed = ["*.dsp.example", "Pixel.example:8443", "[2001:db8::1]"]
    hosts = NoticeHosts("https://ssp.example/bid", listed)
    allowed = (
        "https://ssp.example/w",
        "http://SSP.example?w",
        "https://a.dsp.example:9/",
        "https://pixel.example:8443",
        "http://[2001:db8::1]/",
    )
    refused = [
        "https://ssp.example:6379/",
        "https://ssp.example.other.example/",
        "https://ssp.example@other.example/",
        "https://other.example\\@ssp.example/",
        "https://other.example#.dsp.example",
        "https://notdsp.example/",
        "https://pixel.example/",
        "ftp://ssp.example/",
        "http: //ssp.example/",
        "https://ssp.example/" + "x" * 5000,
    ]
    assert all(map(hosts.permit, allowed))
    assert not any(map(hosts.permit, refused))


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize("inline", [False, True])
async def test_notices_reach_another_host_only_if_it_is_listed(
    sqlite_store, mock_exchange, listed, inline
):
    elsewhere = f"127.0.0.1:{mock_exchange.port}"
    mock_exchange.configure(markup_on_win=True)

    async def auction(request):
        assert request.headers["Authorization"] == "Basic abc"
        assert request.headers["x-openrtb-version"] == "2.6"
        bid = {"impid": "top", "price": 9, "nurl": f"http://{elsewhere}/notices/win?w=300&h=250"}
        bid |= {"adm": "paid ${AUCTION_PRICE}"} if inline else {}
        return web.json_response({"id": (await request.json())["id"], "seatbid": [{"bid": [bid]}]})

    app = web.Application()
    app.router.add_post("/", auction)
    async with listening(app) as url:
        exchange = {
            "name": "x",
            "url": url,
            "timeout_ms": 5000,
            "headers": {"Authorization": "Basic abc"},
        }
        exchange["notice_hosts"] = [elsewhere] * listed
        async with running(
            {"store": sqlite_store, "contracts": [contract()], "exchanges": [exchange]}
        ) as client:
            ad, report = await client.ad(), await client.report()
    assert len(mock_exchange.notices) == listed
    sold = listed or inline  # Otherwise there is no markup, and the contract steps in.
    assert (ad["source"], ad["html"] == "paid 9") == ("exchange" if sold else "contract", inline)
    assert report["exchanges"][0]["outcomes"] == {"bid" if sold else "no_markup": 1}


def test_any_public_host_leaves_out_what_plainly_is_not():
    hosts = NoticeHosts("https://ssp.example/", ["*", "10.0.0.7"])
    assert hosts.permit("https://dsp.example/b") == "public"
    assert hosts.permit("http://10.0.0.7/") == "listed"
    for host in ("10.0.0.8", "localhost", "a.localhost.", "2130706433", "0x7f.1", "[::1]", "redis"):
        assert hosts.permit(f"http://{host}/") is None


async def test_a_bid_that_could_not_be_billed_cannot_win(bidder, serve, caplog):
    bidder.more, bidder.price = {"burl": "https://dsp.example/bill"}, lambda _: 50.0
    client = await serve(contracts=[contract()], exchanges=[bidder.exchange()])
    assert [(await client.ad())["source"] for _ in "12"] == ["contract"] * 2
    assert (await client.report())["exchanges"][0]["outcomes"] == {"unbillable": 2}
    assert caplog.text.count("dsp.example is not allowed by notice_hosts") == 1
