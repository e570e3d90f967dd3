"""Google Ad Manager's Data Transfer files."""

import pytest

from adserver import TraceError
from tests.support.contracts import contract
from tests.support.traces import T, bids

AD_MANAGER = [
    "Time^UserId^LineItemId^CreativeSize^AdUnitId^CustomTargeting^Country^TimeUsec2^"
    "AudienceSegmentIds^RequestedAdUnitSizes^EstimatedBackfillRevenue",
    f"2026-03-13-03:59:00^0^0^0x0^7^^Austria^{T + 1740}000000^^fluid|640x480v^",
    f"2026-03-13-03:30:00^u1^0^300x250^8^pos=top;kw=a;kw=b^Peru^{T}250000^11|22^300x250|300x600^0.004",
]


@pytest.mark.parametrize("delimiter", "^,þ")
@pytest.mark.parametrize("columns", [{}, {"bid": "EstimatedBackfillRevenue"}])
def test_ad_manager_s_layout_needs_no_option(read_log, caplog, delimiter, columns):
    config = {"contracts": [contract(targeting={"country": "Peru", "KW": "b"})]}
    first, second = read_log("\n".join(AD_MANAGER).replace("^", delimiter), config, columns=columns)
    slot, labels = first.view.slots[0], first.view.targeting
    assert (first.time, first.view.user) == (T + 0.25, "u1")
    assert (slot.id, slot.sizes, slot.bid) == ("8", ("300x250", "300x600"), 4)
    assert (labels["pos"], labels["KW"], labels["country"]) == ("top", ["a", "b"], "Peru")
    assert labels["AudienceSegmentIds"] == ["11", "22"]
    assert (second.view.user, second.view.slots[0].formats) == (None, ["video", "native"])
    assert not caplog.text


def test_ad_manager_s_local_time_and_a_file_without_prices(read_log):
    log = "Time,EstimatedBackfillRevenue\n2026-03-13-04:30:00,1.5E-4"
    (visit,) = read_log(log, {"timezone": "America/New_York"})
    assert (visit.time, bids([visit])) == (T, [0.15])
    with pytest.raises(TraceError, match="no exchange prices"):
        read_log("Time,LineItemId,AdUnitId\n2026-03-13-04:30:00,1,2")
