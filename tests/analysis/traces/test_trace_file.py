"""A trace reads the same however it was saved, and its mistakes are named."""

import gzip

import pytest

from adserver import TraceError
from tests.support.traces import CLEAN, EXPECTED, T

GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("value,a", "value.a")


def times(morning, evening):
    return CLEAN.replace("2026-03-13T08:30:00Z", morning).replace("2026-03-13T20:30:00Z", evening)


SAVED = {
    "clean": CLEAN,
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "groups and signs": GERMAN.replace("1234,5", "1.234,50\u00a0€").replace("1,25", "EUR 1,25"),
    "quoted groups": CLEAN.replace("1234.5", '"€1,234.50"'),
    "header case": CLEAN.replace(
        "time,page,size,bid,value.a,city", " Time,PAGE,Size, Bid ,Value.A,City"
    ),
    "title and blank rows": "sep=,\nMarch, all bids,,\n\n" + CLEAN.replace("\n", "\n,,,,,\n\n"),
    "spare column": CLEAN.replace("\n", ",\n"),
    "epoch": times(str(T), f"{T + 43_200}.0"),
    "milliseconds": times(f"{T}000", f"{T + 43_200}000"),
    "offset": times("2026-03-13 09:30+01:00", "2026-03-13 20:30:00"),
    "day first": times("13.03.2026 08:30", "13.03.2026 20:30"),
    "month first": times("3/13/26 8:30 AM", "3/13/26 8:30:00 PM"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_trace_reads_the_same_however_it_was_saved(read_rows, name):
    assert read_rows(SAVED[name]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("bid;city\n1,250;x", "took ',' as the decimal mark"),
        ("bid,city\n$1.5,x", "prices carry $ but are taken as EUR"),
        ("time,page,bid,city\n0,p1,1,x\n3600,p1,1,x", "rows minutes apart share a page"),
        ("bid,city\n1,é".encode("cp1252"), "read as cp1252"),
        ("bid\n1", "no column for targeting on 'city'"),
    ],
)
def test_a_guess_is_never_silent(read_rows, caplog, content, warning):
    assert len(read_rows(content)) == 1
    assert warning in caplog.text


def test_options_settle_what_is_ambiguous(read_rows):
    assert read_rows("time,bid\n01/02/1970,1", date_order="mdy")[0][0] == 86_400
    assert read_rows('bid,k\n"1,250",x', decimal=",")[0][2][0][1] == 1.25


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            times("01/02/2026", "02/02/2026"),
            "line 2, column 'time': '01/02/2026' could be day/month or month/day",
        ),
        (times("46094.35", "46094.85"), "line 2, column 'time': .* day number"),
        (times("2026-02-30", ""), "line 2, column 'time': .* not a time"),
        (
            CLEAN.replace("value.a", "value.aa"),
            "line 1, column 'value.aa': .* no contract 'aa'; did you mean 'a'",
        ),
        (CLEAN.replace("city", "BID"), "line 1, column 'BID': appears twice"),
        (CLEAN.replace("0.5", "-0.5"), "line 4, column 'bid': '-0.5' is negative"),
        (CLEAN.replace("0.5", "(0.5)"), "line 4, column 'bid': .* negative"),
        *(
            (CLEAN.replace("0.5", bad), "line 4, column 'bid'")
            for bad in (
                "nan",
                "inf",
                "1e99",
                "1_0",
                "5%",
                "2k",
                "USD 1",
                '"0,5"',
                "1.2.3",
                "50¢",
                "–€1",
            )
        ),
        (CLEAN.replace("0.5", "0,5"), "line 4: has 7 cells"),
        (CLEAN[:-8], "line 4: has 3 cells"),
        (CLEAN.replace("728x90", "wide"), "line 3, column 'size'"),
        (CLEAN.replace("0.5", '"0.5'), "line 4: unexpected end"),
        ('bid,k\n"1,250",x', "line 2, column 'bid': .* fraction or thousands"),
        ("bid;k\n1.250;x", "line 2, column 'bid': .* fraction or thousands"),
        ("page,bid\n" + "1,1\n" * 33, "line 34, column 'page': has more than 32 slots"),
        ("price\n1", "no header with a column 'bid'.*--column"),
        ("\n", "is empty"),
        ('[\n{"slots": [{"id": "s"}]}\n]', "line 2: JSON Lines has one page view on each line"),
        (times("26-03-01", "26-03-02"), "line 2, column 'time': .* begin or end with the year"),
        (times("2026030108", "2026030109"), "line 2, column 'time': .* or a date"),
        (times("3/13/26 13:30 AM", ""), "line 2, column 'time': .* not a time"),
        (times("9999-12-31", ""), "line 2, column 'time': .* between 1970 and 2100"),
        (CLEAN.encode() + b"\xe9", "line 5: has bytes that are not UTF-8"),
        (gzip.compress(CLEAN.encode())[:-9], "cannot be read"),
        (
            '{"slots": [{"id": "s"}]}\n{"slots": [{"id": "s", "bid": -1}]}',
            r"line 2: slots\[0\].bid",
        ),
        (
            '{"slots": [{"id": "s"}]}\n{"slots": [{"id": "s"}], "time": 5}',
            "line 2: time: must be on every line",
        ),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(read_rows, content, message):
    with pytest.raises(TraceError, match=message):
        read_rows(content)
