import asyncio
import re
import sqlite3
from contextlib import closing, suppress

import pytest
from aiohttp import web

from adserver import Slot
from adserver.demand import notices
from tests.support.bidder import bidding, sold_in
from tests.support.in_process import contract
from tests.support.proxy import Proxy
from tests.support.servers import Clock, eventually, running, sign_in, slot


def fail(status):
    return lambda request: web.Response(status=status)


async def revenue(client, stage):
    return (await client.report())["billing"][stage]["revenue"]


async def test_a_failed_notice_waits_in_plain_sight_and_is_sent_once(
    bidder, serve, store, quick_billing, caplog
):
    client = await serve(store=store, exchanges=[bidder.exchange()])
    bidder.answer_bill = fail(500)
    await client.ad()
    await eventually(lambda: sum(kind == "bill" for kind, *_ in bidder.calls) >= 3)
    assert (await revenue(client, "waiting"), await revenue(client, "billed")) == (0.002, 0)
    assert b"\nadserver_unbilled_revenue 0.002\n" in await client.ok("GET", "/metrics")
    page = (await client.ok("GET", "/dashboard", (await sign_in(client))[0])).decode()
    assert re.search(r"not yet billed</span><b>0.0020", page)
    assert "a billing notice failed: status 500" in page
    assert caplog.text.count("status 500") == 1

    bidder.answer_bill = fail(200)
    await eventually(lambda: revenue(client, "billed"))
    assert (await revenue(client, "waiting"), list(bidder.heard("bill").values())) == (0, [1])


async def test_what_is_given_up_is_counted_in_money(bidder, serve, quick_billing, caplog):
    clock, bidder.answer_bill = Clock(), fail(404)
    client = await serve(clock, exchanges=[bidder.exchange()])
    await client.decide(slot("sold"), slot("held", bid=7.0))
    await eventually(lambda: len(bidder.calls) > 8)
    assert await revenue(client, "given_up") == 0
    clock.now += 6 * 3600
    await eventually(lambda: revenue(client, "given_up"))
    billing = (await client.report())["billing"]
    assert {stage: sums["revenue"] for stage, sums in billing.items()} == {
        "billed": 0,
        "waiting": 0,
        "given_up": 0.002,
        "without_notice": 0.007,
    }
    assert b"\nadserver_given_up_revenue_total 0.002\n" in await client.ok("GET", "/metrics")
    assert "gave up 1 billing notices, for 0.002" in caplog.text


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
            await eventually(lambda: revenue(client, "billed" if listed else "given_up")) == 0.002
        )
        assert len(other.calls) == listed


async def test_a_connection_that_was_closed_while_idle_loses_no_notice(bidder, serve):
    def hang_up_once(request):
        bidder.answer_bill = fail(204)
        request.transport.abort()
        return web.Response(status=500)

    client = await serve(exchanges=[bidder.exchange()])
    bidder.answer_bill, bidder.more = hang_up_once, {"nurl": None}  # On the bid's connection.
    await client.ad()
    await eventually(lambda: revenue(client, "billed"))
    assert (await client.report())["exchanges"][0]["notices"] == {"sent": 1}


async def test_a_bid_that_could_not_be_billed_cannot_win(bidder, serve, caplog):
    bidder.more, bidder.price = {"burl": "https://dsp.example/bill"}, lambda _: 50.0
    client = await serve(contracts=[contract()], exchanges=[bidder.exchange()])
    assert [(await client.ad())["source"] for _ in "12"] == ["contract"] * 2
    assert (await client.report())["exchanges"][0]["outcomes"] == {"unbillable": 2}
    assert caplog.text.count("dsp.example is not allowed by notice_hosts") == 1


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_notice_names_the_visitor_as_the_bid_request_did(bidder, tmp_path, count_on):
    visitor = {"X-Forwarded-For": "203.0.113.77", "User-Agent": "Firefox/140"}
    config = {"store": {"url": f"sqlite:///{tmp_path}/s.db"}, "count_on": count_on}
    config |= {"exchanges": [bidder.exchange()], "server": {"trusted_proxies": ["127.0.0.1"]}}
    bidder.answer_bill = fail(503)
    async with running(config) as client:
        await client.ok("GET", (await client.ad(headers=visitor))["impression_url"], visitor)
    (headers, *_) = [request.headers for kind, _, request in bidder.calls if kind == "bill"]
    assert headers["X-Forwarded-For"] == "203.0.113.0"
    assert headers["X-Device-User-Agent"] == "Firefox/140"
    assert not re.search(rb"Firefox|203\.0\.113", (tmp_path / "s.db").read_bytes())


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


async def test_a_slow_endpoint_is_not_called_twice_by_any_node(
    bidder, serve, store, quick_billing, monkeypatch
):
    monkeypatch.setattr(notices, "MOST_BILLS_PER_HOST", 2)  # The others wait in the store.
    config = {"store": store, "exchanges": [bidder.exchange()]}
    nodes = [await serve(**config) for _ in range(2 if "redis_prefix" in store else 1)]
    bidder.notice_delay, bidder.more = 2.5, {"nurl": None}  # Longer than two leases.
    await nodes[0].decide(*(slot(str(n)) for n in range(4)))

    async def all_billed():
        return await revenue(nodes[0], "billed") == 0.008

    await eventually(all_billed)
    assert list(bidder.heard("bill").values()) == [1] * 4


async def test_a_sale_is_billed_after_its_exchange_has_left_the_file(bidder, store):
    config = {"store": store, "count_on": "render"}
    async with running(config | {"exchanges": [bidder.exchange()]}) as client:
        path = (await client.ad())["impression_url"].removeprefix(client.url)
    async with running(config) as client:
        await client.ok("GET", path, {})
    assert len(bidder.heard("bill")) == 1


async def test_beacons_whose_commit_lost_its_reply_are_billed_once(
    bidder, redis_store, shared_redis, quick_billing
):
    async with Proxy(shared_redis.port) as proxy:
        store = redis_store | {"url": f"redis://127.0.0.1:{proxy.port}/0", "timeout_ms": 500}
        config = {"store": store, "count_on": "render", "exchanges": [bidder.exchange()]}
        async with running(config) as client:
            urls = [(await client.ad())["impression_url"] for _ in range(8)]
            ledger, commit = client.node.context.ledger, client.node.context.ledger.store.commit

            async def commit_unheard(entries, now):
                if any(entry.outbox_items for entry in entries):
                    proxy.flowing.clear()
                return await commit(entries, now)

            ledger.store.commit = commit_unheard
            answers = await asyncio.gather(*(client.call("GET", url, {}) for url in urls))
            assert {answer.status for answer in answers} == {503}
            ledger.store.commit = commit
            proxy.flowing.set()
            await eventually(lambda: not ledger.failure)
            assert (await client.report())["exchange"]["impressions"] > 0  # It had been stored.
            for url in urls:
                await client.ok("GET", url, {})
            await eventually(lambda: len(bidder.heard("bill")) == 8)
    assert set(bidder.heard("bill").values()) == {1}


async def test_a_beacon_that_another_node_counted_is_not_billed_again(bidder, redis_store):
    config = {"store": redis_store, "count_on": "render", "exchanges": [bidder.exchange()]}
    async with running(config) as first, running(config) as second:
        for _ in range(10):
            path = (await first.ad())["impression_url"].removeprefix(first.url)
            await asyncio.gather(first.ok("GET", path, {}), second.ok("GET", path, {}))
    assert list(bidder.heard("bill").values()) == [1] * 10


async def test_cancelled_calls_leave_books_and_notices_in_agreement(bidder, store):
    async def impatient(seconds):
        with suppress(TimeoutError):
            return await asyncio.wait_for(client.server.decide([Slot("top", ["300x250"])]), seconds)

    async with running({"store": store, "exchanges": [bidder.exchange()]}) as client:
        commit = client.node.context.ledger.store.commit

        async def slow_commit(entries, now):
            await asyncio.sleep(0.3 * any(entry.events for entry in entries))
            return await commit(entries, now)

        client.node.context.ledger.store.commit = slow_commit
        answered = await asyncio.gather(*(impatient(n / 100) for n in range(100)))
        await client.report()
        sold = sold_in(await client.events(), "decision")
    assert sum(map(bool, answered)) < len(sold) < 100
    assert bidder.heard("bill") == bidder.heard("win") == dict.fromkeys(sold, 1)
    assert not bidder.heard("loss").keys() & sold.keys()


async def test_a_letter_from_a_clock_that_ran_ahead_is_still_sent(bidder, serve, tmp_path):
    bidder.answer_bill = fail(503)
    client = await serve(exchanges=[bidder.exchange()])
    await client.ad()
    await eventually(lambda: len(bidder.calls) == 2)
    await client.report()

    def delay():
        with closing(sqlite3.connect(tmp_path / "state.db")) as db, db:
            return db.execute("UPDATE outbox SET due = due + 365 * 86400").rowcount

    assert await asyncio.to_thread(delay) == 1
    bidder.answer_bill = fail(204)
    await eventually(lambda: bidder.heard("bill"))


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
    await eventually(lambda: revenue(client, "billed"))
    assert [kind for kind, *_ in bidder.calls].count("bill") == 1
    assert "failed" not in (await client.report())["exchanges"][0]["notices"]


async def test_whoever_redirected_is_not_called_again(bidder, serve, quick_billing):
    async with bidding() as other:
        other.answer_bill = fail(503)
        bidder.answer_bill = lambda r: web.Response(
            status=302, headers={"Location": f"{other.url}/bill?{r.query_string}"}
        )
        hosts = [other.url.removeprefix("http://")]
        client = await serve(exchanges=[bidder.exchange(notice_hosts=hosts)])
        await client.ad()
        await eventually(lambda: len(other.calls) >= 3)
        other.answer_bill = fail(204)
        await eventually(lambda: revenue(client, "billed"))
    assert [kind for kind, *_ in bidder.calls].count("bill") == 1
