"""Hashing and checking passwords."""

import pytest

from adserver.errors import InvalidInputError
from adserver.web.users.passwords import Passwords


async def test_a_password_matches_however_its_accents_are_encoded():
    passwords = Passwords()
    stored = await passwords.hash("un café, please")
    assert stored.startswith("$argon2id$")
    assert await passwords.match(stored, "un cafe\u0301, please")
    assert not await passwords.match(stored, "un cafe, please")
    assert not await passwords.match(None, "un café, please")


@pytest.mark.parametrize("length", [11, 257])
async def test_a_password_has_12_to_256_characters(length):
    with pytest.raises(InvalidInputError, match="12 to 256"):
        await Passwords().hash("x" * length)
