"""Who hears what of an entry's commit outcome."""

import pytest

from adserver.errors import StoreError
from adserver.ledger.pending_entry import PendingEntry
from tests.support.stores import booking


async def test_after_a_failure_followers_wait_until_the_outcome_is_certain():
    pending = PendingEntry(booking())
    heard = []
    pending.then(heard.append)
    outcome = pending.commit_outcome()
    pending.fail(lambda: StoreError("no reply"))
    with pytest.raises(StoreError, match="no reply"):
        await outcome
    assert heard == []
    pending.decide(None)
    pending.then(heard.append)
    assert heard == [True, True]


async def test_a_refusal_reaches_all_though_one_has_left_and_one_fails(caplog):
    pending = PendingEntry(booking())
    heard = []
    pending.then(lambda stored: 1 / 0)
    pending.then(heard.append)
    pending.commit_outcome().cancel()
    outcome = pending.commit_outcome()
    pending.decide(0)
    assert (await outcome, heard) == (0, [False])
    assert "ZeroDivisionError" in caplog.text
