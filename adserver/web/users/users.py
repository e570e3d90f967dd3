"""The users who sign in to the console. Their names match in any letter case."""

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
from adserver.web.users.roles import TOKEN_HOLDER, Caller, Role, advertiser_for, describe_role


class User(Struct, frozen=True, omit_defaults=True):
    """The stored record of a person who signs in with a name and a password."""

    name: Identifier
    role: Role
    password_hash: str
    stamp: str  # Sessions carry it, so a new one ends them all.
    created: float
    advertiser: Name | None = None
    disabled: bool = False

    @property
    def caller(self) -> Caller:
        """The user's name and role, as the checks of access take them."""
        return Caller(self.name, self.role, self.advertiser)


class Users:
    """All users. Each change is written to the change log.

    Users are disabled and never removed, so that a name in the change log stays one person's.
    """

    def __init__(self, store: Store, change_log: ChangeLog, clock: Callable[[], float]) -> None:
        self.cache = DocumentCache(store, "user", User)
        self._change_log = change_log
        self._clock = clock
        self._passwords = Passwords()

    def find(self, name: str) -> User | None:
        """The user of that name, disabled or not, or None."""
        return self.cache.records.get(folded_name(name))

    def get(self, name: str) -> User:
        """The user of that name. Raises NotFoundError if there is none."""
        if user := self.find(name):
            return user
        raise NotFoundError(f"no user {name[:128]!r}")

    async def with_password(self, name: str, password: str) -> User | None:
        """The user of that name, if the password is right and the user is not disabled."""
        user = self.find(name)
        matches = await self._passwords.match(user.password_hash if user else None, password)
        return user if user and matches and not user.disabled else None

    async def create(
        self, by: Caller, name: str, password: str, role: Role, advertiser: str | None = None
    ) -> None:
        """Add a user. Raises InvalidInputError if the name is taken or reserved."""
        if ":" in name or folded_name(name) in (
            folded_name(TOKEN_HOLDER.name),
            "configuration file",
        ):
            raise InvalidInputError("name", "would pass for a key, the token or the file")
        advertiser = advertiser_for(role, advertiser)
        hashed = await self._passwords.hash(password)
        user = User(name, role, hashed, _stamp(), self._clock(), advertiser)

        def add(users: dict[str, User]) -> dict[str, User]:
            if folded_name(name) in users:
                raise InvalidInputError("name", "is taken")
            return {folded_name(name): user}

        await self.cache.edit(add)
        details = [f"role: {describe_role(role, advertiser)}"]
        await self._change_log.record(by.name, "created", "user", name, details)

    async def set_access(
        self, by: Caller, name: str, role: Role, advertiser: str | None, *, disabled: bool
    ) -> None:
        """Set a user's role and advertiser, and whether the user is disabled.

        Disabling ends the user's sessions. Nobody may disable themselves, or change their own role.
        """
        old = self.get(name)
        advertiser = advertiser_for(role, advertiser)
        if old.name == by.name and (disabled or role != old.role):
            raise InvalidInputError("role", "is your own; ask another admin to change your access")

        details = []
        if (role, advertiser) != (old.role, old.advertiser):
            was = describe_role(old.role, old.advertiser)
            now = describe_role(role, advertiser)
            details.append(f"role: {was} → {now}")
        if disabled != old.disabled:
            details.append("disabled" if disabled else "enabled")

        if details:
            new_stamp = {"stamp": _stamp()} if disabled else {}
            await self._set(name, role=role, advertiser=advertiser, disabled=disabled, **new_stamp)
            await self._change_log.record(by.name, "changed", "user", old.name, details)

    async def set_password(self, by: Caller, name: str, password: str) -> User:
        """Replace a user's password, which ends all their sessions, and return the new record."""
        user = self.get(name)
        hashed = await self._passwords.hash(password)
        await self._set(name, password_hash=hashed, stamp=_stamp())
        await self._change_log.record(by.name, "changed", "user", user.name, ["new password"])
        return self.get(name)

    async def _set(self, name: str, **fields: object) -> None:
        await self.cache.edit(lambda _: {folded_name(name): replace(self.get(name), **fields)})


def folded_name(name: str) -> str:
    """A user's name in the form in which names are compared and looked up."""
    return canonical(name).casefold()


def _stamp() -> str:
    return secrets.token_hex(8)
