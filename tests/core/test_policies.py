import pytest
from hypothesis import given

from adserver.core.proof import upper_bound
from tests.support import reference
from tests.support.in_process import contract, contracts_for, earned, engine_for, serve_page
from tests.support.instances import example_1, instances
from tests.support.servers import NOON


def run(policy, goals, pages):
    engine = engine_for(contracts_for(goals), policy=policy)
    return engine, [serve_page(engine, page) for page in pages]


def algorithm_1_or_2(goals, pages, factor):
    """As the paper has them, on n_a copies of each contract."""
    betas, outcomes = {(a, copy): 0.0 for a, n in goals.items() for copy in range(n)}, []
    for ((values, bid),) in pages:
        gains = {copy: values[copy[0]] - beta for copy, beta in betas.items() if copy[0] in values}
        best = max(gains, key=gains.get, default=None)
        if best and gains[best] > factor * (bid or 0):
            betas[best] = values[best[0]]
            outcomes.append((best[0],))
        else:
            outcomes.append((None if bid is None else "exchange",))
    return outcomes


@given(instances())
def test_greedy_is_algorithm_1_and_meets_proposition_1(instance):
    engine, outcomes = run("greedy", *instance)
    assert outcomes == algorithm_1_or_2(*instance, factor=1)
    sold = engine.books.totals["exchange_revenue"] / 1e6
    best = sum(reference.optimum(*instance).values())
    assert best <= sold + 2 * (earned(engine) - sold) + 1e-9


@given(instances())
def test_exchange_biased_is_algorithm_2_and_meets_theorem_1(instance):
    engine, outcomes = run("exchange-biased", *instance)
    assert outcomes == algorithm_1_or_2(*instance, factor=2)
    best = reference.optimum(*instance)
    assert earned(engine) >= best.pop("exchange") + sum(best.values()) / 2 - 1e-9


def test_example_1_halves_greedy_and_no_other():
    best = 500 + 499 * 0.99
    assert earned(run("greedy", *example_1(500))[0]) == 500
    for policy in ("exchange-biased", "primal-dual"):
        assert earned(run(policy, *example_1(500))[0]) > 0.74 * best


@pytest.mark.parametrize("policy", ["greedy", "exchange-biased", "primal-dual", "adaptive"])
@given(instance=instances())
def test_the_certificate_rests_on_a_true_upper_bound(policy, instance):
    engine, _ = run(policy, *instance)
    bound = reference.bound(instance[0], reference.optimum(*instance))
    assert upper_bound(engine.books) / 1e6 >= bound - 1e-4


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
