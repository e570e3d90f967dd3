"""Which rows make one page view."""

from tests.support.traces import T


def test_a_page_column_of_addresses_does_not_merge_visits(read_log, caplog):
    by_user = "".join(f"https://a.example/,u{n},\n" * 2 for n in range(20))
    assert [len(v.view.slots) for v in read_log("page,user,bid\n" + by_user)] == [2] * 20
    assert len(read_log("page,time,bid\n" + "".join(f"/a,{T + n},\n" for n in range(20)))) == 20
    assert "holds addresses" in caplog.text
    assert len(read_log(f"page,time,bid\n7,{T},\n7,{T + 5},\n")) == 1
