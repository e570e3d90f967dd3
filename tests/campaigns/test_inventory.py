"""The formats that a slot asks for."""

import pytest

from adserver import NativeSlot, Slot, VideoSlot


@pytest.mark.parametrize(
    ("slot", "keys", "names", "is_played"),
    [
        (Slot("s", ["300x250", "728x90"]), ["300x250", "728x90"], ["banner"], False),
        (Slot("s", ["1x1"], native=NativeSlot()), ["1x1", "native"], ["native", "banner"], False),
        (Slot("s", [], video=VideoSlot(5, 30)), ["video:5-30"], ["video"], True),
    ],
)
def test_a_slot_and_its_format_keys_say_the_same(slot, keys, names, is_played):
    assert list(slot.formats) == keys
    assert [each.name for each in slot.ad_formats] == names
    assert slot.is_played == is_played
    assert Slot("s", native=NativeSlot()).with_formats(keys).formats == keys
