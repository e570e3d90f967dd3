"""Pacing allows for other nodes, and for ads that never render."""

import random
from collections import deque

import pytest

from adserver.core.changes import Changes
from adserver.core.quote import offers_in_request
from tests.support.engine import earned
from tests.support.flights import EVEN, adaptive, assert_paced, best_revenue, by_midnight, flight
from tests.support.flights import visits as traffic_of


def test_nodes_that_each_see_a_part_of_the_traffic_pace_together():
    nodes, draw = [adaptive(flight(impressions=1000)) for _ in range(3)], random.Random(1)

    def serve_on_any(_, traffic):
        for now, view in traffic:
            (node,), changes = draw.choices(nodes, [6, 3, 1]), Changes()
            quote = node.quote(view, now)
            node.settle(quote, offers_in_request(quote), changes)
            for other in nodes:
                if other is not node:
                    other.books.apply(changes)

    traffic = traffic_of()
    assert_paced(by_midnight(nodes[0], traffic, serve=serve_on_any)[0])
    assert earned(nodes[0]) > 0.985 * best_revenue(traffic, 1000)


def test_it_allows_for_ads_that_render_late_or_never():
    beacons, draw = deque(), random.Random(1)

    def serve_and_await_beacons(engine, traffic):
        for now, view in traffic:
            while beacons and beacons[0][0] < now:
                award = beacons.popleft()[1]
                sale = award.contract and award.contract.id, award.price, award.worth
                engine.resume(*sale, now, Changes())
                engine.book(*sale, None)
            quote = engine.quote(view, now)
            settlement = engine.choose(quote, offers := offers_in_request(quote))
            engine.count_page(quote, settlement, None)
            engine.policy.observe(engine.books, quote, offers)
            engine.defer((award := settlement.awards[0]).worth, None)
            if award.source != "none" and draw.random() > 0.2:
                beacons.append((now + 300, award))

    engine = adaptive(flight(impressions=1400))
    (shares,) = by_midnight(engine, traffic_of(), serve=serve_and_await_beacons)
    assert shares == pytest.approx(EVEN, abs=0.04)
    assert shares[-1] >= 0.99
