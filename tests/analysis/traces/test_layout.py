"""What a table's first rows tell of its columns."""

import pytest

from adserver import TraceError


@pytest.mark.parametrize(
    "log", ["bid,screen_size\n,800x600", "bid,width\n,300", "bid,w,h\n,wide,250"]
)
def test_what_is_not_an_ads_size_stays_a_label(read_log, caplog, log):
    (visit,) = read_log(log)
    assert not visit.view.slots[0].sizes
    assert list(visit.view.targeting) == log.splitlines()[0].split(",")[1:]
    assert "sizes" not in caplog.text


def test_sizes_under_an_unknown_name_are_pointed_out_and_not_taken(read_log, caplog):
    (visit,) = read_log("bid,shape\n,300x250")
    assert not visit.view.slots[0].sizes
    assert "if 'shape' is size, use --column" in caplog.text


def test_a_width_needs_its_height(read_log):
    with pytest.raises(TraceError, match="both width and height"):
        read_log("bid,across\n,300", columns={"width": "across"})
