"""Read a trace as plain rows."""

import pytest

from adserver.replay import TraceFile
from tests.support.traces import CONFIG


@pytest.fixture
def read_rows(tmp_path):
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
