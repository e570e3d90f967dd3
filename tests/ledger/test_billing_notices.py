"""What a waiting billing notice holds, and how it is accounted for."""

import re

import pytest

from adserver.ledger.billing_notices import BillingNotice
from tests.support.bidder import answering
from tests.support.reports import billing_revenue
from tests.support.servers import Clock, eventually, running, slot


async def test_what_is_given_up_is_counted_in_money(bidder, serve, quick_billing, caplog):
    clock, bidder.answer_bill = Clock(), answering(404)
    client = await serve(clock, exchanges=[bidder.exchange()])
    await client.decide(slot("sold"), slot("held", bid=7.0))
    await eventually(lambda: len(bidder.calls) > 8)
    assert await billing_revenue(client, "given_up") == 0
    clock.now += 6 * 3600
    await eventually(lambda: billing_revenue(client, "given_up"))
    billing = (await client.report())["billing"]
    assert {stage: sums["revenue"] for stage, sums in billing.items()} == {
        "billed": 0,
        "waiting": 0,
        "given_up": 0.002,
        "without_notice": 0.007,
    }
    assert b"\nadserver_given_up_revenue_total 0.002\n" in await client.ok("GET", "/metrics")
    assert "gave up 1 billing notices, for 0.002" in caplog.text


@pytest.mark.parametrize("count_on", ["decision", "render"])
async def test_a_notice_names_the_visitor_as_the_bid_request_did(bidder, tmp_path, count_on):
    visitor = {"X-Forwarded-For": "203.0.113.77", "User-Agent": "Firefox/140"}
    config = {"store": {"url": f"sqlite:///{tmp_path}/s.db"}, "count_on": count_on}
    config |= {"exchanges": [bidder.exchange()], "server": {"trusted_proxies": ["127.0.0.1"]}}
    bidder.answer_bill = answering(503)
    async with running(config) as client:
        await client.ok("GET", (await client.ad(headers=visitor))["impression_url"], visitor)
    (headers, *_) = [request.headers for kind, _, request in bidder.calls if kind == "bill"]
    assert headers["X-Forwarded-For"] == "203.0.113.0"
    assert headers["X-Device-User-Agent"] == "Firefox/140"
    assert not re.search(rb"Firefox|203\.0\.113", (tmp_path / "s.db").read_bytes())


async def test_a_sale_is_billed_after_its_exchange_has_left_the_file(bidder, store):
    config = {"store": store, "count_on": "render"}
    async with running(config | {"exchanges": [bidder.exchange()]}) as client:
        path = (await client.ad())["impression_url"].removeprefix(client.url)
    async with running(config) as client:
        await client.ok("GET", path, {})
    assert len(bidder.heard("bill")) == 1


def test_retries_slow_down_and_end_only_after_five_attempts():
    def wait_after(attempts, age):
        notice = BillingNotice("e", "https://e.example/", None, 1, 0.0, attempts=attempts)
        return notice.next_wait(age, 3600)

    waits = [wait_after(attempts, 0) for attempts in range(1, 17)]
    assert waits == [1, 2, 4, 8, 10, 10, 10, 10, 10, 30, 60, 120, 300, 600, 600, 600]
    assert [wait_after(attempts, 3600) for attempts in (4, 5)] == [8, None]
