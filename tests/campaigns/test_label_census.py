"""Which labels a contract may have meant."""

import pytest

from adserver.campaigns.contract import Contract
from adserver.campaigns.inventory import PageView, Slot
from adserver.campaigns.label_census import LabelCensus

WANTING = Contract("a", 1, cpm=1, targeting={"section": "sport", "pos": "top"})


def census_of(*pages, ignore_case=False):
    census = LabelCensus([WANTING], "the log", ignore_case=ignore_case)
    for labels in pages:
        census.note(PageView([Slot("s", targeting={"Pos": "top"})], labels))
    return census


@pytest.mark.parametrize("ignore_case", [False, True])
def test_case_is_a_near_miss_only_where_it_counts(ignore_case):
    misses = [
        "it has section = 'sport', and the log has 'Sport' (ignore_case would match them)",
        "it has the key 'pos', and the log has 'Pos' (ignore_case would match them)",
    ]
    census = census_of({"section": "Sport"}, ignore_case=ignore_case)
    assert list(census.near_misses(WANTING)) == ([] if ignore_case else misses)


def test_the_closest_label_comes_first_and_then_the_commonest():
    census = census_of(*({"section": each} for each in ("food", "news", "news", "sports")))
    assert census.nearest("section", ["sport"]).endswith("the log has 'sports', 'news', 'food'")


def test_a_missing_key_is_looked_for_by_its_labels():
    census = census_of({"channel": "sport"})
    assert census.nearest("section", ["sport"]).endswith("no key 'section'; is it 'channel'?")
