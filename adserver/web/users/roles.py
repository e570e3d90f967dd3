"""The four roles, and a caller who has one."""

from typing import Literal, TypeAlias, get_args

from msgspec import Struct

from adserver.campaigns.contract import Contract
from adserver.errors import InvalidInputError

Role: TypeAlias = Literal["admin", "editor", "viewer", "advertiser"]
ROLES: tuple[Role, ...] = get_args(Role)


class Caller(Struct, frozen=True, gc=False):
    """Someone who is authenticated: a user, an API key or the holder of the token."""

    name: str  # As the change log shows it.
    role: Role
    advertiser: str | None = None  # Set for that role, and only for it.

    def sees(self, advertiser: str, *, ignore_case: bool) -> bool:
        """Whether this caller may see an advertiser's figures. Staff see everyone's."""
        if self.advertiser is None or self.advertiser == advertiser:
            return True
        return ignore_case and self.advertiser.casefold() == advertiser.casefold()

    def sees_contract(self, contract: Contract, *, ignore_case: bool) -> bool:
        """Whether the contract belongs to an advertiser that this caller may see."""
        return self.sees(contract.advertiser_name, ignore_case=ignore_case)


TOKEN_HOLDER = Caller("ADSERVER_TOKEN", "admin")


def advertiser_for(role: Role, advertiser: str | None) -> str | None:
    """The advertiser to store with a role. The role advertiser needs one; no other has one."""
    if role == "advertiser" and not advertiser:
        raise InvalidInputError("advertiser", "is required for this role")
    if role != "advertiser" and advertiser:
        cause = f"the role {role} sees every advertiser; clear this, or choose the role advertiser"
        raise InvalidInputError("advertiser", cause)
    return advertiser or None


def describe_role(role: Role, advertiser: str | None) -> str:
    """A role in words for the change log, as in "advertiser (Acme)"."""
    return f"{role} ({advertiser})" if advertiser else role
