"""Keys and sessions are stored under a digest. They are long and random, so a plain one is safe."""

import hashlib


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()
