"""Logs as publishers have them."""

import bz2
import gzip
import json
import lzma
import os
import random
import subprocess
import sys
from datetime import UTC, datetime
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from adserver import TraceError
from adserver.analysis.traces import ordering
from adserver.cli import main
from adserver.replay import TraceFile, replay
from tests.support.in_process import contract
from tests.support.processes import write_config

T = 1_773_390_600  # 2026-03-13T08:30:00Z


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


@pytest.fixture
def read(path):
    def read(content, config=None, **options):
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(TraceFile(path, config or {}, **options))

    return read


@pytest.fixture
def run(read):
    def run(content, *contracts, **config):
        config["contracts"] = list(contracts)
        return replay(read(content, config), config)

    return run


def bids(visits):
    return [slot.bid for visit in visits for slot in visit.view.slots]


def delivered(result):
    return [row["delivered"] for row in result.report["contracts"]]


AD_MANAGER = [
    "Time^UserId^LineItemId^CreativeSize^AdUnitId^CustomTargeting^Country^TimeUsec2^"
    "AudienceSegmentIds^RequestedAdUnitSizes^EstimatedBackfillRevenue",
    f"2026-03-13-03:59:00^0^0^0x0^7^^Austria^{T + 1740}000000^^fluid|640x480v^",
    f"2026-03-13-03:30:00^u1^0^300x250^8^pos=top;kw=a;kw=b^Peru^{T}250000^11|22^300x250|300x600^0.004",
]


@pytest.mark.parametrize("delimiter", "^,þ")
@pytest.mark.parametrize("columns", [{}, {"bid": "EstimatedBackfillRevenue"}])
def test_ad_manager_s_layout_needs_no_option(read, caplog, delimiter, columns):
    config = {"contracts": [contract(targeting={"country": "Peru", "KW": "b"})]}
    first, second = read("\n".join(AD_MANAGER).replace("^", delimiter), config, columns=columns)
    slot, labels = first.view.slots[0], first.view.targeting
    assert (first.time, first.view.user) == (T + 0.25, "u1")
    assert (slot.id, slot.sizes, slot.bid) == ("8", ("300x250", "300x600"), 4)
    assert (labels["pos"], labels["KW"], labels["country"]) == ("top", ["a", "b"], "Peru")
    assert labels["AudienceSegmentIds"] == ["11", "22"]
    assert (second.view.user, second.view.slots[0].formats) == (None, ["video", "native"])
    assert not caplog.text


def test_ad_manager_s_local_time_and_a_file_without_prices(read):
    log = "Time,EstimatedBackfillRevenue\n2026-03-13-04:30:00,1.5E-4"
    (visit,) = read(log, {"timezone": "America/New_York"})
    assert (visit.time, bids([visit])) == (T, [0.15])
    with pytest.raises(TraceError, match="no exchange prices"):
        read("Time,LineItemId,AdUnitId\n2026-03-13-04:30:00,1,2")


@pytest.mark.parametrize(
    ("unit", "price"),
    [("impression", 0.025), ("cpm-cents", 2500), ("cpm-micros", 25e6), ("impression-micros", 25e3)],
)
def test_a_price_unit_is_taken_or_asked_for(read, run, unit, price):
    table, line = f"bid\n{price:.4f}", json.dumps({"slots": [{"id": "s", "bid": price}]})
    assert bids(read(table, price_unit=unit)) == bids(read(line, price_unit=unit)) == [25]
    try:
        said = run(table, contract(cpm=30)).warnings[0]
    except TraceError as error:
        said = str(error)
    assert "--price-unit" in said


@pytest.mark.parametrize(
    ("title", "cell"),
    [
        *(("k", cell) for cell in ("11|22", "22,11", "11; 22", "[11, 22]", "['11', '22']", "22.0")),
        *(("extra", cell) for cell in ("k=22;pos=top", "K=11,22&a=b", "k=1;k=22", '{"k": [22]}')),
    ],
)
def test_lists_and_key_values_match(run, title, cell):
    quoted = cell.replace('"', '""')
    result = run(f'bid,{title}\n,"{quoted}"\n,\n', contract(impressions=9, targeting={"k": 22}))
    assert (delivered(result), result.warnings) == ([1], [])


def test_a_cell_that_a_contract_names_is_one_label(run):
    city, state = ({"city": name} for name in ("Washington, DC", "Washington"))
    both = contract("a", targeting=city), contract("b", cpm=9, targeting=state)
    assert delivered(run('bid,city\n,"Washington, DC"', *both)) == [1, 0]


@pytest.mark.parametrize(
    ("log", "terms", "miss"),
    [
        ("bid,c\n,us", {"targeting": {"c": "US"}}, "c = 'US', and the trace has 'us' (ignore_case"),
        ("bid,zip\n,2134", {"targeting": {"zip": "02134"}}, "'02134', and the trace has '2134'"),
        ("bid,zip\n,2134", {"exclude": {"zip": "02134"}}, "'02134', and the trace has '2134'"),
        ("bid,c\n,Zurich\n,Bern", {"targeting": {"c": ["Zürich", "Bern"]}}, "has 'Zurich'"),
        ("bid,s\n,news\n,sports", {"targeting": {"s": "sport"}}, "has 'sports', 'news'"),
        ("bid,geo\n,US", {"targeting": {"country": "US"}}, "no key 'country'; is it 'geo'?"),
        ("bid,a,b\n,1,2\n,2,1", {"targeting": {"a": 1, "b": 1}}, "never with the rest"),
        ("bid,size\n,320x50", {}, "creatives are '300x250', and the slots take '320x50'"),
        ("bid,size\n,video", {}, "the slots take 'video'"),
        ("bid,k\n,x", {"exclude": {"k": "x"}}, "excludes the page by 'k'"),
        ("bid,value.a\n1,", {}, "values do not name it"),
        (f"bid,time\n,{T}", {"end": "2020-01-01T00:00:00Z"}, "its flight is over"),
        (
            '{"slots": [{"id": "s"}], "targeting": {"Region": "north"}}',
            {"targeting": {"region": "north"}},
            "the key 'region', and the trace has 'Region'",
        ),
    ],
)
def test_a_miss_names_the_contract_and_what_came_nearest(run, log, terms, miss):
    result = run(log, contract(**terms))
    assert "contract 'a'" in result.warnings[0] and miss in result.warnings[0]
    assert ("a" in result.report["unmatched"]) == (delivered(result) == [0])


@pytest.mark.parametrize(
    "log",
    [
        "bid,Ad size\n,300 x 250",
        "bid,width,height\n,300,250.0",
        "bid,slotwidth,slotheight,screen_size\n,300,250,800x600",
        'bid,creative_sizes\n,"[[300, 250]]"',
    ],
)
def test_sizes_under_other_names_are_read_with_a_warning(read, caplog, log):
    assert read(log)[0].view.slots[0].sizes == ("300x250",)
    assert "read as the slots' sizes" in caplog.text


def test_a_page_column_of_addresses_does_not_merge_visits(read, caplog):
    by_user = "".join(f"https://a.example/,u{n},\n" * 2 for n in range(20))
    assert [len(v.view.slots) for v in read("page,user,bid\n" + by_user)] == [2] * 20
    assert len(read("page,time,bid\n" + "".join(f"/a,{T + n},\n" for n in range(20)))) == 20
    assert "holds addresses" in caplog.text
    assert len(read(f"page,time,bid\n7,{T},\n7,{T + 5},\n")) == 1


def test_labels_and_names_that_vary_by_slot(read, run):
    log = "page,slot,pos,section,bid\n1,feed,top,news,1\n1,feed,low,,1\n1,2,,news,1"
    view = read(log)[0].view
    assert view.targeting == {"section": "news"}
    assert [(s.placement, s.targeting.get("pos")) for s in view.slots] == [
        ("feed", "top"),
        ("feed", "low"),
        ("2", None),
    ]
    assert run(log, auction={"slot_floors": {"feed": 2}}).report["exchange"]["impressions"] == 1


@pytest.mark.parametrize(
    "log",
    [
        "user,GPC,bid\nann,1,\nbob,0,",
        '{"slots": [{"id": "s"}], "user": "ann", "privacy": {"gpc": true}}\n'
        '{"slots": [{"id": "s"}], "user": "bob"}',
    ],
)
def test_one_who_opted_out_gets_no_contract_that_counts_people(run, log):
    assert delivered(run(log, contract(impressions=9, frequency_cap={"impressions": 5}))) == [1]


@pytest.mark.parametrize(
    "line", ["{0},{1}", '{{"time": {0}, "slots": [{{"id": "s", "bid": {1}}}]}}']
)
def test_rows_are_sorted_within_a_window_or_else_on_disk(read, caplog, monkeypatch, line):
    monkeypatch.setattr(ordering, "WINDOW", 50)
    monkeypatch.setattr(ordering, "_RUN", 120)

    def log(order):
        return "time,bid\n" * (line[1] == "0") + "\n".join(line.format(T + n, n) for n in order)

    draw = random.Random(1)
    assert bids(read(log(sorted(range(500), key=lambda n: n + 50 * draw.random())))) == [
        *range(500)
    ]
    assert "have been sorted" in caplog.text
    shuffled = log(draw.sample(range(500), 500))
    with pytest.raises(TraceError, match=r"line \d+: is out of time order .* --sort"):
        read(shuffled)
    assert bids(read(shuffled, sort=True)) == [*range(500)]


def test_a_late_row_in_the_repeated_hour_is_not_moved_an_hour(read):
    clocks = "02:10:05", "02:10:00", "02:59:59", "02:00:01", "02:59:58", "02:00:00", "02:30:00"
    log = "time,bid\n" + "".join(f"2026-10-25 {clock},\n" for clock in clocks)
    two = datetime(2026, 10, 25, tzinfo=UTC).timestamp()
    seconds = [visit.time - two for visit in read(log, {"timezone": "Europe/Vienna"})]
    assert seconds == [600, 605, 3598, 3599, 3600, 3601, 5400]


@pytest.mark.parametrize(
    ("cell", "fraction"),
    [
        ("20260313083000738", 0.738),
        ("20260313083000", 0),
        ("202603130830", 0),
        ("13/Mar/2026:09:30:00 +0100", 0),
        ("2026-03-13 08:30:00.5 UTC", 0.5),
    ],
)
def test_times_as_logs_write_them(read, cell, fraction):
    assert read(f"time,bid\n{cell},")[0].time == pytest.approx(T + fraction, abs=1e-6)


@pytest.mark.parametrize("packing", [gzip, lzma, bz2])
def test_compressed_and_joined_files(read, packing):
    packed = packing.compress(b"bid,k\n1,x\n") + packing.compress(b"bid,k\n2,x\n")
    assert bids(read(packed)) == [1, 2]
    with pytest.raises(TraceError, match="cannot be read"):
        read(packed[:20])


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel"), (b"(\xb5/\xfd", "Zstandard"), (b"PAR1", "Parquet")],
)
def test_other_files_are_named_for_what_they_are(read, start, name):
    with pytest.raises(TraceError, match=name):
        read(start + b"\xff" * 50)


def test_parquet_columns_keep_their_meaning(read, path):
    columns = {
        "time": pa.array([T * 10**9, (T + 1) * 10**9 + 7], pa.timestamp("ns", "Asia/Tokyo")),
        "bid": pa.array([1.125, float("nan")], pa.float32()),
        "value.a": [Decimal("2.500"), None],
        "size": [["300x250", "300x600"], []],
        "city": [21_700_000_000.0, None],
        "likes": [["a,b", "c"], None],
        "section": pa.array(["news", "food"]).dictionary_encode(),
        "user": [b"\xff\x01", None],
        "custom": pa.array([[("pos", "top")], []], pa.map_(pa.string(), pa.string())),
    }
    pq.write_table(pa.table(columns), path, row_group_size=1)
    first, second = read(None, {"contracts": [contract()]})
    slot = first.view.slots[0]
    assert (first.time, slot.bid, slot.values) == (T, 1.125, {"a": 2.5})
    assert slot.sizes == ("300x250", "300x600")
    labels = {
        "city": "21700000000",
        "likes": ["a,b", "c"],
        "section": "news",
        "pos": "top",
        "user": "ff01",
    }
    assert first.view.targeting == labels
    assert (second.time, bids([second]), second.view.targeting) == (
        T + 1,
        [None],
        {"section": "food"},
    )


def test_parquet_may_nest_slots_or_come_from_ad_manager(read, path):
    views = [{"time": T, "slots": [{"id": "a", "bid": 1.5}, {"id": "b"}], "targeting": {"k": "x"}}]
    pq.write_table(pa.Table.from_pylist(views), path)
    assert bids(read(None)) == [1.5, None]
    pq.write_table(pa.table({"TimeUsec2": [T * 10**6], "EstimatedBackfillRevenue": [4e-5]}), path)
    assert [(visit.time, *bids([visit])) for visit in read(None)] == [(T, 0.04)]


def test_video_and_native_slots_go_to_contracts_that_fit(run):
    video = {"video": {"duration": 20, "vast_url": "https://agency.example/v"}}
    kinds = {"v": video, "n": {"native": {"title": "Sale"}}}
    both = [contract(name, impressions=99, creatives=[each]) for name, each in kinds.items()]
    log = "bid,size\n,video\n,video:0-30\n,video:0-15\n,native|300x250\n,300x250"
    assert delivered(run(log, *both)) == [2, 1]


@pytest.mark.parametrize("as_json", [False, True])
def test_bids_follow_the_configured_deals_and_rates(read, as_json):
    deals = [
        {"id": "auction", "floor": 3},
        {"id": "fixed", "floor": 5, "fixed_price": True},
        {"id": "club", "private": True, "slots": ["top"]},
    ]
    exchange = {"name": "x", "url": "http://127.0.0.1:1/", "deals": deals}
    config = {"exchanges": [exchange], "currency_rates": {"EUR": 1.1}}
    cases = {
        ("side", 2, "eur", None): 2.2,
        ("side", 2.8, "EUR", "auction"): 3.08,
        ("side", 2.8, "USD", "auction"): None,
        ("side", 9, None, "fixed"): 5,
        ("side", 9, None, "unknown"): None,
        ("top", 9, None, None): None,
        ("top", 1, None, "club"): 1,
    }

    def log(rows):
        if as_json:
            slots = (dict(zip(("id", "bid", "currency", "deal"), r, strict=True)) for r in rows)
            return "\n".join(json.dumps({"slots": [slot]}) for slot in slots)
        return "slot,bid,currency,deal\n" + "\n".join(
            ",".join(str(c or "") for c in r) for r in rows
        )

    assert bids(read(log(cases), config)) == list(cases.values())
    with pytest.raises(TraceError, match=r"line \d.* 'GBP' has no rate"):
        read(log([("side", 1, "GBP", None)]), config)


def test_without_rates_a_currency_column_is_pointed_out(read, caplog):
    assert bids(read("bid,currency\n2,EUR")) == [2]
    assert "currency_rates converts them" in caplog.text


def test_an_optimum_that_ran_out_of_time_is_called_a_bound(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rivals = [contract(name, impressions=1, advertiser="acme") for name in "ab"]
    write_config(tmp_path / "c.toml", contracts=rivals)
    (tmp_path / "t.csv").write_text("page,bid\n1,1\n1,1\n")
    assert main(["replay", "t.csv", "--config", "c.toml", "--optimum-seconds", "0"]) == 0
    printed = capsys.readouterr().out
    assert "optimum at most 0.0080" in printed and "from 0.0050 to 0.0080" in printed
    assert main(["replay", "t.csv", "--config", "c.toml", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["optimum"], report["optimum_exact"]) == (0.005, True)


def test_labels_are_printed_in_an_ascii_locale(tmp_path):
    write_config(tmp_path / "c.toml", contracts=[contract("grün")])
    (tmp_path / "t.csv").write_text("bid\n1\n")
    line = [
        sys.executable,
        "-m",
        "adserver",
        "replay",
        "t.csv",
        "--config",
        "c.toml",
        "--no-optimum",
    ]
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(line, capture_output=True, check=True, cwd=tmp_path, env=ascii_only)
    assert "grün" in done.stdout.decode()
    assert not done.stderr  # Nor does a pipe get a progress bar.


def test_crawlers_are_left_out_as_the_server_leaves_them(tmp_path, caplog):
    path = tmp_path / "log.jsonl"
    agents = "Mozilla/5.0 (compatible; Googlebot/2.1)", "Mozilla/5.0 (X11; Linux) Firefox/130.0"
    pages = ({"slots": [{"id": "top", "bid": 2}], "device": {"ua": ua}} for ua in agents)
    path.write_text("\n".join(map(json.dumps, pages)))
    assert replay(TraceFile(path, {}), {}).report["revenue"] == 0.002
    assert "crawlers' page views are left out" in caplog.text
