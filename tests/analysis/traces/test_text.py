"""Compression, encodings and files that are not text."""

import bz2
import gzip
import lzma

import pytest

from adserver import Config, TraceError
from adserver.inputs.validation import convert
from adserver.replay import TraceFile
from tests.support.contracts import contract
from tests.support.traces import bids


@pytest.mark.parametrize("packing", [gzip, lzma, bz2])
def test_compressed_and_joined_files(read_log, packing):
    packed = packing.compress(b"bid,k\n1,x\n") + packing.compress(b"bid,k\n2,x\n")
    assert bids(read_log(packed)) == [1, 2]
    with pytest.raises(TraceError, match="cannot be read"):
        read_log(packed[:20])


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"\xd0\xcf\x11\xe0\xa1\xb1", "Excel"), (b"(\xb5/\xfd", "Zstandard"), (b"PAR1", "Parquet")],
)
def test_other_files_are_named_for_what_they_are(read_log, start, name):
    with pytest.raises(TraceError, match=name):
        read_log(start + b"\xff" * 50)


def test_the_configuration_tells_code_pages_apart(read_rows):
    config = convert({"contracts": [contract(targeting={"city": "Москва"})]}, Config)
    assert read_rows("bid,city\n1,Москва".encode("cp1251"), config)[0][1] == {"city": "Москва"}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_giant_line_in_a_trace_is_refused(tmp_path, encoding):
    path = tmp_path / "t.csv.gz"
    path.write_bytes(gzip.compress(("bid\n1\n" + "9" * 9_000_000).encode(encoding), 1))
    with pytest.raises(TraceError, match="line 3: is over the limit"):
        list(TraceFile(path, Config()))
