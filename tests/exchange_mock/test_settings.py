"""Reading the mock's settings from a file."""

import pytest

from exchange_mock import Bidder, Settings
from exchange_mock.settings import load_settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    path = tmp_path / "mock.toml"
    path.write_text('seed = 7\n[[bidders]]\nname = "é"\n', encoding, newline="\r\n")
    settings = load_settings(path)
    assert (settings.seed, list(settings.bidders)) == (7, [Bidder("é")])


def test_faults_cannot_take_more_than_all_replies():
    with pytest.raises(ValueError, match="add up to more than 1"):
        Settings(faults={"timeout": 0.6, "malformed": 0.5})
