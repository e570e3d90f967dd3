"""What is stored and published about a beacon."""

import json

from adserver.ledger import events
from adserver.ledger.sale import Sale

SALE = Sale("d1", 2, "top", "exchange", "ssp", 0, 1.5e6, size="video", bidder="dsp")


def test_an_event_names_its_sale_and_leaves_out_what_is_empty():
    event = events.about(events.ClickEvent, SALE, 10.0)
    assert events.type_of(event) == "click"
    assert json.loads(event) == {
        "type": "click",
        "id": "d1-2",
        "time": 10.0,
        "decision": "d1",
        "slot": "top",
        "source": "exchange",
        "contract": None,
        "exchange": "ssp",
        "size": "video",
        "bidder": "dsp",
    }


def test_each_playback_event_of_a_sale_has_its_own_id():
    made = [events.about(events.PlaybackEvent, SALE, 0, event=name) for name in ("start", "skip")]
    assert [json.loads(event)["id"] for event in made] == ["d1-2-start", "d1-2-skip"]
