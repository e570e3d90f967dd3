"""A token opens only unchanged, with its own secret and purpose."""

import string

from adserver.ledger.sale import Sale
from adserver.ledger.tokens import TokenCipher

SALE = Sale("d1", 0, "top", "contract", "a", 3600, 4e6)


def test_only_the_same_secret_and_purpose_open_a_token():
    token = TokenCipher(b"secret", "click").encrypt(SALE)
    assert TokenCipher(b"secret", "click").decrypt(token, Sale) == SALE
    assert TokenCipher(b"secret", "impression").decrypt(token, Sale) is None
    assert TokenCipher(b"another", "click").decrypt(token, Sale) is None


def test_no_other_last_character_opens_it():
    cipher = TokenCipher(b"secret", "click")
    token = cipher.encrypt(SALE)
    alphabet = string.ascii_letters + string.digits + "-_+/="
    assert [last for last in alphabet if cipher.decrypt(token[:-1] + last, Sale)] == [token[-1]]
