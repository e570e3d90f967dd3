"""Finding the word that was meant."""

import pytest

from adserver.inputs.typos import closest, suggestion


@pytest.mark.parametrize(
    ("word", "known", "meant"),
    [
        ("impresions", ["impressions", "cpm"], "impressions"),
        ("ACME-Q1", ["ACME-Q2", "ace"], "ACME-Q2"),
        ("us", ["US", "uk"], "US"),
        ("zurich", ["Zürich", "munich"], "Zürich"),
        ("2134", ["2135", "02134"], "02134"),
        ("pageType", ["page_type", "pageTyp"], "page_type"),
        ("weather", ["cpm", "size"], None),
    ],
)
def test_the_closest_word_is_found_however_either_is_written(word, known, meant):
    assert closest(word, known) == meant
    assert suggestion(word, known) == (f"; did you mean {meant!r}?" if meant else "")
