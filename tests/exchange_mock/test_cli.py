"""The `exchange-mock` command."""

import re

from tests.support.processes import command


def test_a_bad_configuration_names_file_and_key(tmp_path):
    (path := tmp_path / "mock.toml").write_text("latency_ms = -1")
    result = command("--config", path, module="exchange_mock")
    assert result.returncode == 2
    assert re.fullmatch(r"error: .*mock.toml: .*latency_ms.*\n", result.stderr)
