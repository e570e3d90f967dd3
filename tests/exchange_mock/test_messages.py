"""The bids that the mock writes for each kind of slot."""

import msgspec
import pytest

from exchange_mock import Settings
from exchange_mock.messages import Imp, seat_bid

NATIVE = {"request": '{"assets": [{"id": 1, "title": {}}]}'}
BANNER = {"format": [{"w": 728, "h": 90}, {"w": 300, "h": 250}]}


def bid_on(asked, **settings):
    imp = msgspec.convert({"id": "1", **asked}, Imp)
    return seat_bid(imp, "dsp", 2.5, "https://mock.example", Settings(**settings))["bid"][0]


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({}, {"mtype": 1, "w": 300, "h": 250}),
        ({"banner": BANNER}, {"mtype": 1, "w": 728, "h": 90}),
        ({"banner": BANNER, "native": NATIVE}, {"mtype": 4}),
        ({"video": {"maxduration": 6}}, {"mtype": 2, "dur": 6}),
        ({"video": {"maxduration": 60}}, {"mtype": 2, "dur": 15}),
        ({"video": {"minduration": 20, "maxduration": 60}}, {"mtype": 2, "dur": 20}),
    ],
)
def test_a_bid_fits_what_its_slot_asks_for(asked, expected):
    assert expected.items() <= bid_on(asked).items()


def test_markup_that_is_left_for_the_win_notice_is_described_in_its_url():
    bid = bid_on({"banner": BANNER}, markup_on_win=True)
    assert "adm" not in bid
    assert bid["nurl"].startswith("https://mock.example/notices/win?seat=dsp&w=728&h=90&")
