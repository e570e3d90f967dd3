"""Reading a draft contract."""

from adserver.analysis.forecasts.request import read_draft


def test_a_draft_may_leave_its_id_and_price_null():
    assert read_draft('{"id": null, "cpm": null, "impressions": 5}').impressions == 5
