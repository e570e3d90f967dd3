"""The VAST that a player is given for a bid."""

from adserver import Slot, VideoSlot
from tests.support.bids import passed_on, read_bid
from tests.support.vast import inline


def test_vast_is_passed_on_with_its_tracking_and_without_what_could_harm():
    more = (
        '<TrackingEvents><Tracking event="fullscreen">https://dsp.example/f]]&gt;</Tracking>'
        '<Tracking event="own">https://dsp.example/o</Tracking></TrackingEvents>'
        "<VideoClicks><ClickThrough>javascript:alert(1)</ClickThrough></VideoClicks>"
    )
    slot = Slot("1", video=VideoSlot(skip_after=7))
    document = passed_on(
        read_bid(slot, adm=inline(more=more, linear='skipoffset="00:00:09"'))[1], slot
    )
    assert document.texts("Impression") == ["https://ads.example/i", "https://dsp.example/i?p=2"]
    theirs = [(t.get("event"), t.text) for t in document.all("Tracking") if "dsp" in t.text]
    assert theirs == [("playerExpand", "https://dsp.example/f]]>")]
    assert document.texts("ClickThrough") == []
    assert document.all("Linear")[0].get("skipoffset") == "00:00:07"
