"""Named users. Names match in any letter case."""

import secrets
from collections.abc import Callable

from msgspec import Struct
from msgspec.structs import replace

from adserver.core.fields import Identifier, Name, canonical
from adserver.errors import InvalidInputError, NotFoundError
from adserver.ledger.change_log import ChangeLog
from adserver.ledger.documents import DocumentCache
from adserver.ledger.store.base import Store
from adserver.web.users.passwords import Passwords
from adserver.web.users.roles import TOKEN_HOLDER, Caller, Role, advertiser_for, described


class User(Struct, frozen=True, omit_defaults=True):
    name: Identifier
    role: Role
    password_hash: str
    stamp: str  # Sessions carry it, so a new one ends them all.
    created: float
    advertiser: Name | None = None
    disabled: bool = False

    @property
    def caller(self) -> Caller:
        return Caller(self.name, self.role, self.advertiser)


class Users:
    """Users are disabled and never removed, so that a name in the change log stays one person's."""

    def __init__(self, store: Store, changes: ChangeLog, clock: Callable[[], float]) -> None:
        self.cache = DocumentCache(store, "user", User)
        self._changes = changes
        self._clock = clock
        self._passwords = Passwords()

    def find(self, name: str) -> User | None:
        return self.cache.records.get(folded(name))

    def get(self, name: str) -> User:
        if user := self.find(name):
            return user
        raise NotFoundError(f"no user {name[:128]!r}")

    async def with_password(self, name: str, password: str) -> User | None:
        user = self.find(name)
        right = await self._passwords.match(user.password_hash if user else None, password)
        return user if user and right and not user.disabled else None

    async def create(
        self, by: Caller, name: str, password: str, role: Role, advertiser: str | None = None
    ) -> None:
        if ":" in name or folded(name) in (folded(TOKEN_HOLDER.name), "configuration file"):
            raise InvalidInputError("name", "would pass for a key, the token or the file")
        advertiser = advertiser_for(role, advertiser)
        hashed = await self._passwords.hash(password)
        user = User(name, role, hashed, _stamp(), self._clock(), advertiser)

        def add(users: dict[str, User]) -> dict[str, User]:
            if folded(name) in users:
                raise InvalidInputError("name", "is taken")
            return {folded(name): user}

        await self.cache.edit(add)
        details = [f"role: {described(role, advertiser)}"]
        await self._changes.record(by.name, "created", "user", name, details)

    async def set_access(
        self, by: Caller, name: str, role: Role, advertiser: str | None, *, disabled: bool
    ) -> None:
        old = self.get(name)
        advertiser = advertiser_for(role, advertiser)
        if old.name == by.name and (disabled or role != old.role):
            raise InvalidInputError("role", "is your own; ask another admin to change your access")
        details = []
        if (role, advertiser) != (old.role, old.advertiser):
            was = described(old.role, old.advertiser)
            now = described(role, advertiser)
            details.append(f"role: {was} → {now}")
        if disabled != old.disabled:
            details.append("disabled" if disabled else "enabled")
        if details:
            ending = {"stamp": _stamp()} if disabled else {}
            await self._set(name, role=role, advertiser=advertiser, disabled=disabled, **ending)
            await self._changes.record(by.name, "changed", "user", old.name, details)

    async def set_password(self, by: Caller, name: str, password: str) -> User:
        """It ends all of the user's sessions."""
        user = self.get(name)
        await self._set(name, password_hash=await self._passwords.hash(password), stamp=_stamp())
        await self._changes.record(by.name, "changed", "user", user.name, ["new password"])
        return self.get(name)

    async def _set(self, name: str, **fields: object) -> None:
        await self.cache.edit(lambda _: {folded(name): replace(self.get(name), **fields)})


def folded(name: str) -> str:
    return canonical(name).casefold()


def _stamp() -> str:
    return secrets.token_hex(8)
