"""Tokens: records that are encrypted and authenticated, to be handed out or stored."""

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
    """A cipher that turns records into URL-safe tokens and back, with a key for one purpose.

    It uses AES-SIV, which needs no nonce, so any number of nodes can share a key for good.
    """

    def __init__(self, secret: bytes, purpose: str) -> None:
        self._cipher = AESSIV(hmac.digest(secret, purpose.encode(), "sha256"))

    def encrypt(self, record: msgspec.Struct) -> str:
        """The token of a record. Equal records give equal tokens."""
        return _to_base64(self._cipher.encrypt(_encode(record), None))

    def decrypt(self, token: str, kind: type[T]) -> T | None:
        """The record in a token, or None if the token is forged, altered or not of this kind."""
        try:
            ciphertext = base64.urlsafe_b64decode(token + "==")
            if _to_base64(ciphertext) != token:  # Base64 would forgive some changes.
                return None
            return msgspec.msgpack.decode(self._cipher.decrypt(ciphertext, None), type=kind)
        except (ValueError, InvalidTag, msgspec.DecodeError):
            return None


def _to_base64(ciphertext: bytes) -> str:
    return binascii.b2a_base64(ciphertext, newline=False).translate(_URL_SAFE, b"=").decode()
