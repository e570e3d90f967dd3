"""Build an account, and compare it with the paper's formulas."""

import pytest

from adserver.core.account import Account
from adserver.core.value_tree import ValueTree
from tests.support import reference


def account_of(capacity, booked, shortfall=0):
    account = Account(ValueTree(capacity), shortfall)
    for value in booked:
        account.book(value)
    return account


def check_account(account, booked, n):
    top = sorted(booked)[-n:]
    assert account.beta == pytest.approx(reference.beta(booked, n), rel=1e-12)
    assert (account.delivered, account.revenue) == (len(booked), sum(top))
    assert account.displaced == (top[0] if len(booked) >= n else 0)
