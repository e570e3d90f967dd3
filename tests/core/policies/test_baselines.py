"""The policies that serve contracts first."""

import pytest

from tests.support.contracts import contract
from tests.support.engine import engine_for, serve_page
from tests.support.servers import NOON


def test_waterfall_fills_the_dearest_contract_first_whatever_the_bid():
    engine = engine_for([contract("a", 2, 1.0), contract("b", 1, 3.0)], policy="waterfall")
    sources = [serve_page(engine, [(None, 1000.0)])[0] for _ in range(4)]
    assert sources == ["b", "a", "a", "exchange"]


def test_even_keeps_to_the_clock_whatever_the_bid():
    flight = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-02T12:16:40Z"}
    engine = engine_for([contract("a", 100, **flight), contract("b", 300, **flight)], policy="even")
    for second in range(1000):
        serve_page(engine, [(None, 1000.0)], NOON + second)
        assert engine.books.delivered == pytest.approx([second / 10, second * 0.3], abs=1)
