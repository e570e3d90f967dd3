"""An empty configuration file changes nothing."""

import pytest

from adserver import AdServer, ConfigError
from tests.support.contracts import contract
from tests.support.processes import write_config
from tests.support.servers import running


async def test_an_empty_file_archives_nothing(tmp_path):
    path = write_config(tmp_path / "a.toml", contracts=[contract()])
    async with running(path) as client:
        path.write_text("\ufeff# cut short\n")
        with pytest.raises(ConfigError, match="is empty"):
            await client.server.reload()
        assert (await client.ad())["contract"] == "a"
    with pytest.raises(ConfigError, match="is empty"):
        await AdServer(path).__aenter__()
    async with running(write_config(path, contracts=[])) as client:
        assert (await client.account())["status"] == "archived"
