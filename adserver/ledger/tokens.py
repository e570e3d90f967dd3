"""Encrypt and authenticate what is handed out or put away, and comes back."""

import base64
import binascii
import hmac
from typing import TypeVar

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV

T = TypeVar("T")

_encode = msgspec.msgpack.Encoder().encode
_URL_SAFE = bytes.maketrans(b"+/", b"-_")


class TokenCipher:
    """AES-SIV needs no nonce, so any number of nodes can share a key for good."""

    def __init__(self, secret: bytes, purpose: str) -> None:
        self._cipher = AESSIV(hmac.digest(secret, purpose.encode(), "sha256"))

    def encrypt(self, record: msgspec.Struct) -> str:
        return _text(self._cipher.encrypt(_encode(record), None))

    def decrypt(self, token: str, kind: type[T]) -> T | None:
        try:
            sealed = base64.urlsafe_b64decode(token + "==")
            if _text(sealed) != token:  # Base64 would forgive some changes.
                return None
            return msgspec.msgpack.decode(self._cipher.decrypt(sealed, None), type=kind)
        except (ValueError, InvalidTag, msgspec.DecodeError):
            return None


def _text(sealed: bytes) -> str:
    return binascii.b2a_base64(sealed, newline=False).translate(_URL_SAFE, b"=").decode()
