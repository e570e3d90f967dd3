"""A written trace reads back as the same visits."""

import csv
import io
import math

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from adserver.analysis.traces.visit import Visit
from adserver.analysis.traces.writing import write_trace
from adserver.campaigns.formats.native import NativeSlot
from adserver.campaigns.formats.video import VideoSlot
from adserver.campaigns.inventory import PageView, Slot
from adserver.core.fields import labels
from adserver.replay import TraceFile
from adserver.visitors.consent import Privacy
from tests.support.contracts import contract

CONFIG = {"contracts": [contract("a")]}
AWKWARD = [
    "=1+1",
    "a|b",
    "a,b",
    "k=v",
    "02134",
    "1.0",
    "[1]",
    '"q"',
    "-5",
    "@x",
    "ü",
    "a\nb",
    "top",
]
KEYS = [
    "region",
    "Region",
    "bid",
    "floor",
    "user",
    "slot",
    "value.a",
    "=x",
    "ad_size",
    "w",
    "gpc",
    "",
]
label = st.sampled_from(AWKWARD) | st.text(max_size=5) | st.integers(-3, 300) | st.booleans()
targeting = st.dictionaries(st.sampled_from(KEYS), label | st.lists(label, max_size=3), max_size=4)
price = st.sampled_from([0.0, 1.234, 0.000001, 12.0, 1234.5])


@st.composite
def visits(draw):
    made = []
    for number in range(draw(st.integers(1, 3))):
        slots = [
            Slot(
                slot_id,
                draw(st.sampled_from([[], ["300x250"], ["300x250", "300x600"]])),
                draw(st.sampled_from([None, {}, {"a": 2.5}])),
                draw(st.none() | price),
                draw(st.sampled_from([None, "feed", "+feed"])),
                draw(targeting),
                video=draw(st.sampled_from([None, VideoSlot(), VideoSlot(5, 30, pod="=p")])),
                native=draw(st.sampled_from([None, NativeSlot()])),
            )
            for slot_id in draw(st.sampled_from([["top"], ["2", "1"], ["=a", "b c", "01"]]))
        ]
        privacy = draw(st.sampled_from([None, Privacy(gpc=True)]))
        view = PageView(
            slots, draw(targeting), user=draw(st.sampled_from([None, "-u"])), privacy=privacy
        )
        floors = [draw(price | st.just(math.inf)) for _ in slots] if draw(st.booleans()) else ()
        weight = draw(st.sampled_from([1.0, 1.4, 1.125, 50_000.0]))
        made.append(Visit(1_773_390_600.25 + number, view, weight, floors))
    return made


def meaning(visit):
    def texts(given):
        return {key: labels(value) for key, value in given.items()}

    view = visit.view
    slots = [
        (
            s.id,
            s.name,
            list(s.formats),
            s.video and s.video.pod,
            s.values,
            s.bid,
            texts(s.targeting),
        )
        for s in view.slots
    ]
    page = texts(view.targeting), view.user, view.privacy
    return visit.time, visit.weight, list(visit.floors), page, slots


@pytest.mark.parametrize("name", ["t.csv", "t.CSV.gz", "t.jsonl", "t.jsonl.gz"])
@settings(max_examples=40, suppress_health_check=list(HealthCheck))
@given(written=visits())
def test_a_trace_reads_back_as_it_was_written(tmp_path, name, written):
    with (tmp_path / name).open("wb") as file:
        assert write_trace(iter(written), file, name) == len(written)
    assert list(map(meaning, TraceFile(tmp_path / name, CONFIG))) == list(map(meaning, written))
    content = (tmp_path / name).read_bytes()
    assert content.startswith(b"\x1f\x8b") == name.endswith(".gz")
    if name == "t.csv":
        cells = [cell for row in csv.reader(io.StringIO(content.decode())) for cell in row]
        assert not [cell for cell in cells if cell.lstrip().startswith(("=", "+", "-", "@"))]


def test_ordinary_visits_make_an_ordinary_table():
    slots = [Slot("top", ["728x90", "970x250"], bid=2.5), Slot("side", ["300x250"])]
    visit = Visit(0.0, PageView(slots, {"region": "north", "likes": ["a", 7]}), 20, [1, 1.5])
    write_trace([visit], file := io.BytesIO(), "t.csv")
    assert file.getvalue().decode().splitlines() == [
        "time,page,sample_weight,slot.id,size,bid,floor,bid_hidden,likes,region",
        "1970-01-01T00:00:00Z,1,20,top,728x90|970x250,2.5,1,false,a|7,north",
        "1970-01-01T00:00:00Z,1,20,side,300x250,,1.5,true,a|7,north",
    ]
