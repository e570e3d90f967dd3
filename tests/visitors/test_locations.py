"""A location database that cannot be read."""

import pytest

from adserver import ConfigError
from tests.support.contracts import contract
from tests.support.processes import write_config
from tests.support.servers import running


async def test_a_bad_database_changes_nothing(tmp_path):
    (tmp_path / "notes.mmdb").write_text("notes")
    path = write_config(tmp_path / "a.toml", detect={}, contracts=[contract()])
    async with running(path) as client:
        for name, cause in (("notes.mmdb", "not an MMDB file"), ("none.mmdb", "No such file")):
            write_config(path, detect={"geo_database": name})
            with pytest.raises(ConfigError, match=cause):
                await client.server.reload()
        assert (await client.ad())["contract"] == "a"
