"""What the columns of a table are taken to mean."""

import pytest

from adserver import Config
from adserver.replay import TraceFile
from tests.support.traces import CLEAN, EXPECTED


@pytest.mark.parametrize(
    "log",
    [
        "bid,Ad size\n,300 x 250",
        "bid,width,height\n,300,250.0",
        "bid,slotwidth,slotheight,screen_size\n,300,250,800x600",
        'bid,creative_sizes\n,"[[300, 250]]"',
    ],
)
def test_sizes_under_other_names_are_read_with_a_warning(read_log, caplog, log):
    assert read_log(log)[0].view.slots[0].sizes == ("300x250",)
    assert "read as the slots' sizes" in caplog.text


def test_other_headers_can_be_mapped(read_rows):
    renamed = CLEAN.replace("bid", "PayPrice").replace("\n", ",99\n").replace("city,99", "city,bid")
    assert read_rows(renamed, columns={"bid": "payprice"}) == EXPECTED


def test_a_log_s_own_floor_and_weight_stay_labels(tmp_path):
    (tmp_path / "t").write_text("bid,floor,weight\n,2,heavy\n")
    (visit,) = TraceFile(tmp_path / "t", Config())
    assert (visit.weight, visit.floors) == (1, ())
    assert visit.view.targeting == {"floor": "2", "weight": "heavy"}


def test_a_sample_s_headers_may_be_respelled(tmp_path):
    (tmp_path / "t").write_text("Bid,Sample Weight,Floor,BidHidden\nNULL,3,2,TRUE\n")
    assert [(v.weight, v.hidden_under(0)) for v in TraceFile(tmp_path / "t", Config())] == [(3, 2)]
