"""What the server notes beside a contract's terms when they change."""

import pytest
from msgspec.structs import replace

from adserver.campaigns.contract import Contract
from adserver.campaigns.records import ContractRecord
from adserver.errors import ConflictError

GOAL = Contract("a", 100, cpm=4)
SPONSORSHIP = Contract("a", share_of_voice=0.5)


def test_a_new_goal_is_an_amendment_and_a_new_price_is_not():
    record = ContractRecord.new(GOAL, "api", 0, 1000.0)
    assert record.with_terms(replace(GOAL, cpm=5), 2000.0, 10, 10).amendment is None
    for number, goal in enumerate((200, 300), 1):
        record = record.with_terms(replace(GOAL, impressions=goal), 2000.0, 10, 10)
        assert record.amendment.number == number


def test_a_sponsorships_pauses_are_kept():
    record = ContractRecord.new(SPONSORSHIP, "api", 0, 0.0)
    for now, status in ((10, "paused"), (20, "archived"), (30, "active"), (40, "paused")):
        record = record.with_terms(replace(SPONSORSHIP, status=status), now, 0, 0)
    assert record.pauses == [[10, 30], [40]]


def test_a_goal_becomes_a_sponsorship_only_before_its_first_impression():
    record = ContractRecord.new(GOAL, "api", 0, 0.0)
    assert record.with_terms(SPONSORSHIP, 10, 0, 0).contract == SPONSORSHIP
    with pytest.raises(ConflictError, match="use a new id"):
        record.with_terms(SPONSORSHIP, 10, 1, 0)
