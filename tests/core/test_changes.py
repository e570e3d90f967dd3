"""Merging additions to the books."""

from adserver.core.changes import Changes


def test_merging_adds_every_sum_and_leaves_the_other_as_it_was():
    ours = Changes({"a": {5: 1}}, {"pages": 1})
    other = Changes({"a": {5: 2}, "b": {7: 1}}, {"pages": -3}, {"day/1": {"n": 4}})
    ours.merge(other)
    ours.merge(other)
    assert ours == Changes({"a": {5: 5}, "b": {7: 2}}, {"pages": -5}, {"day/1": {"n": 8}})
    assert other == Changes({"a": {5: 2}, "b": {7: 1}}, {"pages": -3}, {"day/1": {"n": 4}})
