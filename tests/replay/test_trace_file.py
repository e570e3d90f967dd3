import gzip
import json

import pytest

from adserver import Config, TraceError
from adserver.inputs.validation import convert
from adserver.replay import TraceFile
from tests.support.in_process import contract

CONFIG = convert(
    {"currency": "EUR", "contracts": [contract("a", targeting={"city": "Zürich"})]}, Config
)
T = 1_773_390_600  # 2026-03-13T08:30:00Z
CLEAN = """time,page,size,bid,value.a,city
2026-03-13T08:30:00Z,1,300x250,1.25,1234.5,Zürich
2026-03-13T08:30:00Z,1,728x90,,2.125,Zürich
2026-03-13T20:30:00Z,2,300x250,0.5,,
"""
EXPECTED = [
    (T, {"city": "Zürich"}, [(["300x250"], 1.25, {"a": 1234.5}), (["728x90"], None, {"a": 2.125})]),
    (T + 43_200, {}, [(["300x250"], 0.5, {})]),
]


@pytest.fixture
def read(tmp_path):
    def read(content, config=CONFIG, **options):
        path = tmp_path / "trace"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [
            (
                visit.time,
                visit.view.targeting,
                [(list(s.sizes), s.bid, s.values) for s in visit.view.slots],
            )
            for visit in TraceFile(path, config, **options)
        ]

    return read


def times(morning, evening):
    return CLEAN.replace("2026-03-13T08:30:00Z", morning).replace("2026-03-13T20:30:00Z", evening)


GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("value,a", "value.a")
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
def test_a_trace_reads_the_same_however_it_was_saved(read, name):
    assert read(SAVED[name]) == EXPECTED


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
def test_a_guess_is_never_silent(read, caplog, content, warning):
    assert len(read(content)) == 1
    assert warning in caplog.text


def test_json_lines_read_the_same(read):
    lines = [
        json.dumps(
            {
                "time": time,
                "targeting": targeting,
                "slots": [{"id": s[0], "sizes": s, "bid": bid, "values": v} for s, bid, v in slots],
            }
        )
        for time, targeting, slots in EXPECTED
    ]
    assert read(("\r\n\r\n".join(lines)).encode("utf-8-sig")) == EXPECTED


def test_other_headers_can_be_mapped(read):
    renamed = CLEAN.replace("bid", "PayPrice").replace("\n", ",99\n").replace("city,99", "city,bid")
    assert read(renamed, columns={"bid": "payprice"}) == EXPECTED


def test_the_configuration_tells_code_pages_apart(read):
    config = convert({"contracts": [contract(targeting={"city": "Москва"})]}, Config)
    assert read("bid,city\n1,Москва".encode("cp1251"), config)[0][1] == {"city": "Москва"}


def test_options_settle_what_is_ambiguous(read):
    assert read("time,bid\n01/02/1970,1", date_order="mdy")[0][0] == 86_400
    assert read('bid,k\n"1,250",x', decimal=",")[0][2][0][1] == 1.25


def test_local_times_pass_through_the_end_of_summer_time(read):
    rows = "".join(f"2026-10-25 {clock},1\n" for clock in ("01:50", "02:30", "02:10", "03:00"))
    seconds = [row[0] for row in read("time,bid\n" + rows, Config(timezone="Europe/Vienna"))]
    assert [(second - seconds[0]) / 60 for second in seconds] == [0, 40, 80, 130]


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
def test_what_is_wrong_or_ambiguous_is_named(read, content, message):
    with pytest.raises(TraceError, match=message):
        read(content)
