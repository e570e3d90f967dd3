"""Encodings and defaults of a configuration file."""

import pytest

from adserver import load_config
from tests.support.contracts import CREATIVE_TOML


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = CREATIVE_TOML + 'size = "1x1"'
    (tmp_path / "plain.toml").write_text(text)
    (tmp_path / "saved.toml").write_text(text, encoding, newline="\r\n")
    assert load_config(tmp_path / "saved.toml") == load_config(tmp_path / "plain.toml")


def test_defaults_are_loopback_and_a_store_beside_the_file(tmp_path):
    (tmp_path / "empty.toml").touch()
    config = load_config(tmp_path / "empty.toml")
    assert (config.server.host, config.store.sqlite_path) == (
        "127.0.0.1",
        str(tmp_path / "state.db"),
    )
