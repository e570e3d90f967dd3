"""The paper's algorithms, against their definitions and bounds."""

from hypothesis import given

from tests.support import reference
from tests.support.engine import earned, run_policy
from tests.support.instances import example_1, instances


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
    engine, outcomes = run_policy("greedy", *instance)
    assert outcomes == algorithm_1_or_2(*instance, factor=1)
    sold = engine.books.totals["exchange_revenue"] / 1e6
    best = sum(reference.optimum(*instance).values())
    assert best <= sold + 2 * (earned(engine) - sold) + 1e-9


@given(instances())
def test_exchange_biased_is_algorithm_2_and_meets_theorem_1(instance):
    engine, outcomes = run_policy("exchange-biased", *instance)
    assert outcomes == algorithm_1_or_2(*instance, factor=2)
    best = reference.optimum(*instance)
    assert earned(engine) >= best.pop("exchange") + sum(best.values()) / 2 - 1e-9


def test_example_1_halves_greedy_and_no_other():
    best = 500 + 499 * 0.99
    assert earned(run_policy("greedy", *example_1(500))[0]) == 500
    for policy in ("exchange-biased", "primal-dual"):
        assert earned(run_policy(policy, *example_1(500))[0]) > 0.74 * best
