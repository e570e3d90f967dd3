"""The tree of values stays right and small at any size."""

import random
import tracemalloc

import numpy as np
import pytest

from adserver.core.account import Account
from adserver.core.value_tree import ValueTree
from tests.support.accounts import account_of, check_account


@pytest.mark.parametrize("n", [1, 70, 4000, 100_000])
def test_a_deep_tree_stays_right_through_booking_taking_back_and_resizing(n):
    draw = random.Random(n)
    booked = [draw.randrange(8000) for _ in range(20_000)]
    account = account_of(n, booked)
    check_account(account, booked, n)
    booked.sort()
    for value in booked[12_000:]:  # Empties whole branches.
        account.book(value, -1)
    check_account(account, booked[:12_000], n)
    account.set_terms(9000, 0)
    check_account(account, booked[:12_000], 9000)
    assert account.delivered_worth(1234) == sum(value >= 1234 for value in booked[:12_000])


def test_a_loaded_tree_equals_a_booked_one():
    booked = np.random.default_rng(1).integers(0, 5000, 9000)
    account = Account(ValueTree(3000, np.unique(booked, return_counts=True)))
    for value in range(0, 6000, 7):
        account.book(value)
    check_account(account, [*booked.tolist(), *range(0, 6000, 7)], 3000)


def test_a_flat_contract_takes_constant_memory():
    account = account_of(10**8, [4_000_000])
    tracemalloc.start()
    for _ in range(20_000):
        account.book(4_000_000)
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert grown < 10_000
