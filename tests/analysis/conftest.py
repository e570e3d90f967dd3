"""Write a log, then read or replay it."""

import pytest

from adserver.replay import TraceFile, replay


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log"


@pytest.fixture
def read_log(path):
    def read(content, config=None, **options):
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(TraceFile(path, config or {}, **options))

    return read


@pytest.fixture
def replay_log(read_log):
    def run(content, *contracts, **config):
        config["contracts"] = list(contracts)
        return replay(read_log(content, config), config)

    return run
