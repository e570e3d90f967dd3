"""The one table of routes and roles.

It has every route that needs a token, a key or a session. One that is left out is for admins.
Where advertisers are let in, the handler keeps to `request.caller.advertiser`.
"""

from adserver.people.roles import Caller, Role
from adserver.web.http import RefusalError

ADMINS: frozenset[Role] = frozenset({"admin"})
EDITORS: frozenset[Role] = ADMINS | {"editor"}
STAFF: frozenset[Role] = EDITORS | {"viewer"}
EVERYONE: frozenset[Role] = STAFF | {"advertiser"}

ROLES_BY_ROUTE = {
    "GET /v1/contracts": EVERYONE,
    "POST /v1/contracts": EDITORS,
    "GET /v1/contracts/{id}": EVERYONE,
    "PUT /v1/contracts/{id}": EDITORS,
    "PATCH /v1/contracts/{id}": EDITORS,
    "DELETE /v1/contracts/{id}": EDITORS,
    "POST /v1/forecast": STAFF,
    "POST /v1/explain": STAFF,
    "GET /v1/report": EVERYONE,
    "GET /v1/report/daily": EVERYONE,
    "GET /v1/report/daily.csv": EVERYONE,
    "GET /v1/report/breakdown": EVERYONE,
    "GET /v1/report/breakdown.csv": EVERYONE,
    "GET /v1/report/statement": EVERYONE,
    "GET /v1/adjustments": STAFF,
    "POST /v1/adjustments": EDITORS,
    "GET /v1/events": STAFF,
    "GET /metrics": STAFF,
}


def roles_for(method: str, path: str) -> frozenset[Role]:
    return ROLES_BY_ROUTE.get(f"{method} {path}", ADMINS)


def require_role(caller: Caller, method: str, path: str) -> None:
    if caller.role not in roles_for(method, path):
        raise RefusalError(403, f"the role {caller.role} may not do this")
