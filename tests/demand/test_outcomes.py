"""The loss codes that bidders are told."""

import pytest

from tests.support.bids import bid, read_reply, reply


@pytest.mark.parametrize(
    ("changes", "code"),
    [({"mtype": 4}, 204), ({"w": 1, "h": 1}, 203), ({"price": None}, 9), ({"price": "2"}, 3)],
)
def test_a_loser_is_told_the_specifications_code(changes, code):
    assert read_reply(reply(bid(**changes)))[1][0].loss == code
