"""The bounded sample of recent slots."""

from adserver.campaigns.inventory import PageView, Slot
from adserver.core.learning.sample import ROWS, SlotSample, audience_of, decode
from tests.support.engine import engine_for
from tests.support.flights import flight


def test_the_sample_keeps_the_newest_rows_through_saving():
    sample = SlotSample()
    for number in range(ROWS + 5):
        sample.add(b"%d" % number, number, 1, number, hidden=False)
    restored = SlotSample(*sample.saved())
    restored.add(b"-1", 0, 1, -1, hidden=False)
    assert sorted(map(int, restored.audiences)) == [-1, *range(6, ROWS + 5)]
    assert restored.rows["bid"].tolist() == list(map(int, restored.audiences))


def test_a_row_holds_no_user_and_has_a_bounded_size():
    catalog, slot = engine_for([flight(targeting={"tag": "7"})]).books.catalog, Slot("top")
    plain = audience_of(PageView([slot], {"user": "ann", "tag": "7"}), slot, catalog)
    assert decode(plain).labels == {"tag": "7"}
    huge = audience_of(PageView([slot], {"tag": ["7", *["x" * 200] * 200]}), slot, catalog)
    assert len(huge) < 100
    assert decode(huge).candidates(catalog).values.tolist() == [4e6]
    for odd in (True, 1.5, None, 10**30):
        audience = audience_of(PageView([slot], {"tag": "7", "odd": odd}), slot, catalog)
        assert len(decode(audience).candidates(catalog).values) == 1
