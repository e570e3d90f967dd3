"""Adding to the folded sums, and reading them back."""

from adserver.core.changes import Changes
from adserver.ledger.store.sqlite import sums


def test_changes_add_up(db):
    sums.add(db, Changes({"a": {9: 1, 10: 2}}, {"pages": 3, "slots": 5}))
    sums.add(db, Changes({"a": {9: 4, 2: 1}}, {"pages": -1}))
    assert [column.tolist() for column in sums.bookings(db)["a"]] == [[2, 9, 10], [1, 5, 2]]
    assert sums.totals(db, ["pages", "absent"]) == {"pages": 2}


def test_periods_are_listed_between_both_ends_and_read_in_pages(db):
    sums.add(db, Changes(rollups={f"day/{n}": {"a": n, "b,é": 7, "c": 8} for n in (1, 3, 5, 7)}))
    assert sums.periods(db, "day/3", "day/5") == ["day/3", "day/5"]
    assert sums.periods(db, "day/2", "day/4") == ["day/3"]
    assert sums.periods(db, "day/8", "day/9") == []
    assert sums.page(db, "day/3", "", 2) == {"a": 3, "b,é": 7}
    assert sums.page(db, "day/3", "b,é", 2) == {"c": 8}


def test_more_sums_can_be_named_than_one_statement_takes(db):
    amounts = {f"n{n}": n for n in range(1, 1200)}
    sums.add(db, Changes(rollups={"day/1": amounts}))
    found = sums.named(db, ["day/1", "day/2"], list(amounts))
    assert found == {f"day/1 {name}": amount for name, amount in amounts.items()}
