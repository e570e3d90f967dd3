"""Users' names, and what ends their sessions."""

import pytest

from adserver.errors import InvalidInputError
from adserver.web.users.roles import TOKEN_HOLDER
from tests.support.console import PASSWORD


async def test_no_name_passes_for_another_author_in_the_change_log(serve):
    users = (await serve()).directory.users
    for name in ("key: feed", "adserver_token", "Configuration File"):
        with pytest.raises(InvalidInputError, match="would pass for"):
            await users.create(TOKEN_HOLDER, name, PASSWORD, "viewer")


async def test_a_new_role_keeps_sessions_and_being_disabled_ends_them_for_good(serve):
    users = (await serve()).directory.users
    await users.create(TOKEN_HOLDER, "Straße", PASSWORD, "viewer")
    stamp = users.get("STRASSE").stamp
    await users.set_access(TOKEN_HOLDER, "straße", "editor", None, disabled=False)
    assert (users.get("Straße").role, users.get("Straße").stamp) == ("editor", stamp)
    for disabled in (True, False):
        await users.set_access(TOKEN_HOLDER, "straße", "editor", None, disabled=disabled)
    assert users.get("Straße").stamp != stamp
