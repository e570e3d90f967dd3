"""API keys, with which programs call the API in a role."""

import secrets
from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from adserver.core.fields import Name
from adserver.errors import InvalidInputError, NotFoundError
from adserver.ledger.change_log import ChangeLog
from adserver.ledger.documents import DocumentCache
from adserver.ledger.store.base import Store
from adserver.web.users.passwords import digest_of
from adserver.web.users.roles import Caller, Role, advertiser_for, describe_role

_PREFIX = "adsk_"


class Key(Struct, frozen=True, omit_defaults=True):
    """The stored record of an API key. Of the secret, only its digest and its ending are kept."""

    name: Name
    role: Role
    created: float
    created_by: str
    ending: str  # Its last characters, to know it by.
    advertiser: Name | None = None
    revoked: float | None = None


class Keys:
    """All API keys, revoked ones included. Each change is written to the change log."""

    def __init__(self, store: Store, change_log: ChangeLog, clock: Callable[[], float]) -> None:
        self.cache = DocumentCache(store, "api_key", Key)  # By digest.
        self._change_log = change_log
        self._clock = clock

    def caller(self, offered: str) -> Caller | None:
        """The caller that a secret stands for, or None if it is unknown or revoked."""
        key = self.cache.records.get(digest_of(offered))
        if key is None or key.revoked is not None:
            return None
        return Caller(f"key: {key.name}", key.role, key.advertiser)

    async def create(self, by: Caller, name: str, role: Role, advertiser: str | None) -> str:
        """Make a key, and return its secret, which nobody can look up again."""
        secret = _PREFIX + secrets.token_urlsafe(32)
        advertiser = advertiser_for(role, advertiser)
        key = Key(name, role, self._clock(), by.name, secret[-4:], advertiser)

        def add(keys: dict[str, Key]) -> dict[str, Key]:
            if any(other.name == name and other.revoked is None for other in keys.values()):
                raise InvalidInputError("name", "is taken by another key")
            return {digest_of(secret): key}

        await self.cache.edit(add)
        details = [f"role: {describe_role(role, key.advertiser)}"]
        await self._change_log.record(by.name, "created", "key", name, details)
        return secret

    async def revoke(self, by: Caller, digest: str) -> None:
        """End a key for good. Revoking it a second time changes nothing."""
        key = self.cache.records.get(digest)
        if key is None:
            raise NotFoundError("there is no such key")
        if key.revoked is None:
            await self.cache.edit(lambda _: {digest: replace(key, revoked=self._clock())})
            await self._change_log.record(by.name, "revoked", "key", key.name)
