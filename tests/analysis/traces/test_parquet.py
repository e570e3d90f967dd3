"""Parquet files, their column types, and the process that decodes them."""

import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from random import Random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from adserver import TraceError
from adserver.analysis.traces.parquet import ParquetTable
from adserver.replay import TraceFile
from tests.support.contracts import contract
from tests.support.traces import T, bids


@pytest.fixture
def decoders(monkeypatch):
    """The processes that have been started."""
    started = []

    class Recorded(subprocess.Popen):
        def __init__(self, *args, **options):
            super().__init__(*args, **options)
            started.append(self)

    monkeypatch.setattr(subprocess, "Popen", Recorded)
    return started


def rows_of(path):
    with path.open("rb") as file:
        return [row for _, row in ParquetTable(file).rows()]


@pytest.mark.parametrize("codec", ["none", "snappy", "gzip", "brotli", "lz4", "zstd"])
def test_every_codec_is_read_across_batches_and_row_groups(path, codec):
    pq.write_table(pa.table({"n": range(9000)}), path, compression=codec, row_group_size=5000)
    with path.open("rb") as file:
        assert list(ParquetTable(file).rows()) == [(n + 1, (str(n),)) for n in range(9000)]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize(
    ("zone", "int96", "hours_ahead"),
    [("America/Lima", False, 0), (None, False, 9), (None, True, 9)],
)
def test_a_timestamp_without_a_zone_is_local(path, unit, zone, int96, hours_ahead):
    times = pa.array([T], pa.timestamp("s", zone)).cast(pa.timestamp(unit, zone))
    table = pa.table({"time": times, "bid": [1.0]})
    pq.write_table(table, path, use_deprecated_int96_timestamps=int96)
    [visit] = TraceFile(path, {"timezone": "Asia/Tokyo"})
    assert visit.time == T - hours_ahead * 3600


def test_cells_read_as_csv_would_have_them(path):
    columns = {
        "single": pa.array([0.1, 2], pa.float32()),
        "text": [b"news", None],
        "hash": pa.array([b"\xff\x01", b"ab"], pa.binary(2)),
        "flag": pa.array([True, None]).dictionary_encode(),
        "labels": [{"pos": "top", "age": None}, None],
    }
    pq.write_table(pa.table(columns), path)
    assert rows_of(path) == [
        ("0.1", "news", "ff01", "true", '{"pos":"top"}'),
        ("2", "", "6162", "", ""),
    ]


def test_categories_of_several_row_groups_may_outnumber_their_index_type(path):
    labels = [f"city{n}" for n in range(300)]
    kind = pa.dictionary(pa.int8(), pa.string())
    groups = [pa.array(labels[at : at + 100], kind) for at in range(0, 300, 100)]
    pq.write_table(pa.table({"city": pa.chunked_array(groups)}), path, row_group_size=100)
    assert rows_of(path) == [(label,) for label in labels]


def test_a_pipe_is_read(path, tmp_path):
    pq.write_table(pa.table({"bid": [1.5]}), path)
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        pool.submit(pipe.write_bytes, path.read_bytes())
        assert [visit.view.slots[0].bid for visit in TraceFile(pipe, {})] == [1.5]


def test_damage_is_explained_without_a_backtrace(path, capfd):
    pq.write_table(pa.table({"bid": range(100)}), path)
    sound = path.read_bytes()
    for damaged in (sound[:4], sound[:-9], sound[:4] + bytes(40) + sound[44:]):
        path.write_bytes(damaged)
        with pytest.raises(TraceError, match="cannot be read as Parquet") as refusal:
            list(TraceFile(path, {}))
        assert "unwrap" not in str(refusal.value)
    assert capfd.readouterr().err == ""


@pytest.fixture
def started_rows(path, decoders):
    """Those of a file too long for the decoder to finish ahead of its reader."""
    random = Random(1)
    pq.write_table(pa.table({"bid": [random.random() for _ in range(100_000)]}), path)
    with path.open("rb") as file:
        rows = ParquetTable(file).rows()
        next(rows)
        yield rows


def test_a_decoder_that_dies_is_not_taken_for_the_end_of_the_file(started_rows, decoders):
    decoders[-1].kill()
    with pytest.raises(ValueError, match="decoding crashed"):
        list(started_rows)


def test_the_decoder_ends_when_reading_stops(started_rows, decoders):
    assert decoders[-1].poll() is None
    started_rows.close()
    assert decoders[-1].poll() is not None


def test_parquet_columns_keep_their_meaning(read_log, path):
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
    first, second = read_log(None, {"contracts": [contract()]})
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


def test_parquet_may_nest_slots_or_come_from_ad_manager(read_log, path):
    views = [{"time": T, "slots": [{"id": "a", "bid": 1.5}, {"id": "b"}], "targeting": {"k": "x"}}]
    pq.write_table(pa.Table.from_pylist(views), path)
    assert bids(read_log(None)) == [1.5, None]
    pq.write_table(pa.table({"TimeUsec2": [T * 10**6], "EstimatedBackfillRevenue": [4e-5]}), path)
    assert [(visit.time, *bids([visit])) for visit in read_log(None)] == [(T, 0.04)]
