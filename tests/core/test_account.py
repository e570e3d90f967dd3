"""An account's weight, β and revenue, against the paper's formulas."""

from decimal import Decimal, localcontext

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adserver.core.account import Account, weight
from adserver.core.value_tree import ValueTree
from tests.support import reference
from tests.support.accounts import account_of, check_account

values = st.lists(st.integers(0, 20) | st.integers(0, 10**9), max_size=200)


@pytest.mark.parametrize("n", [1, 2, 10, 50_000, 10**8, 10**12])
def test_weight_follows_the_contracts_own_capacity(n):
    assert weight(n) == pytest.approx(reference.weight(n), rel=1e-14)


@given(values, st.integers(1, 250))
def test_beta_is_equation_1(booked, n):
    check_account(account_of(n, booked), booked, n)


def test_beta_is_exact_at_a_hundred_million():
    n, runs = 10**8, [(9_000_000, 30_000_000), (5_000_001, 1), (4_000_000, 69_900_000)]
    account = Account(ValueTree(n))
    for value, count in runs:
        account.book(value, count)
    for _ in range(200_000):  # Crosses the goal, one booking at a time.
        account.book(1_000_000)
    with localcontext(prec=60):
        q, rank, total = 1 + Decimal(1) / n, 0, 0
        for value, count in [*runs, (1_000_000, 99_999)]:
            total += value * (q ** (rank + count) - q**rank)
            rank += count
        assert rank == n
        assert account.beta == pytest.approx(float(total / (q**n - 1)), rel=1e-14)


@given(values, st.integers(1, 30), st.integers(0, 10**9))
def test_the_lemma_on_beta(booked, n, value):
    account = account_of(n, booked)
    before, dropped = account.beta, account.displaced
    value += dropped  # A lower value is never assigned.
    account.book(value)
    e = (1 + 1 / n) ** n
    assert account.beta - before <= before / n + (value - dropped * e) / (n * (e - 1)) + 1e-5


@given(values, st.integers(1, 250), st.integers(1, 10**7))
def test_shortfall_raises_every_value_but_not_revenue(booked, n, shortfall):
    account, raised = account_of(n, booked, shortfall), [value + shortfall for value in booked]
    assert account.beta == pytest.approx(reference.beta(raised, n), rel=1e-12)
    assert account.objective == sum(sorted(raised)[-n:])
    assert account.revenue == sum(sorted(booked)[-n:])
