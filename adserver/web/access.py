"""The one table of which roles may use which routes.

It has every route that needs a token, a key or a session. One that is left out is for admins. Where
advertisers are let in, the handler keeps to `request.caller.advertiser`.
"""

from adserver.web.http import HttpError
from adserver.web.users.roles import Caller, Role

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
    "GET /v1/forecast": STAFF,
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
    "GET /dashboard": EVERYONE,
    "POST /dashboard/logout": EVERYONE,
    "GET /dashboard/account": EVERYONE,
    "POST /dashboard/account": EVERYONE,
    "GET /dashboard/contracts": EVERYONE,
    "GET /dashboard/contracts/{id}/delivery": EVERYONE,
    "GET /dashboard/contracts/{id}/preview": EVERYONE,
    "GET /dashboard/report": EVERYONE,
    "GET /dashboard/report.csv": EVERYONE,
    "GET /dashboard/daily.csv": EVERYONE,
    "GET /dashboard/statement": EVERYONE,
    "GET /dashboard/forecast": STAFF,
    "GET /dashboard/guarantee": STAFF,
    "GET /dashboard/tag": STAFF,
    "GET /dashboard/changes": STAFF,
    "GET /dashboard/new": EDITORS,
    "POST /dashboard/new": EDITORS,
    "POST /dashboard/preview": EDITORS,
    "GET /dashboard/contracts/{id}": EDITORS,
    "POST /dashboard/contracts/{id}": EDITORS,
    "POST /dashboard/contracts/{id}/status": EDITORS,
    "GET /dashboard/contracts/{id}/adjust": EDITORS,
    "POST /dashboard/contracts/{id}/adjust": EDITORS,
    "GET /dashboard/users": ADMINS,
    "POST /dashboard/users": ADMINS,
    "GET /dashboard/users/{id}": ADMINS,
    "POST /dashboard/users/{id}": ADMINS,
    "GET /dashboard/keys": ADMINS,
    "POST /dashboard/keys": ADMINS,
    "POST /dashboard/keys/{id}/revoke": ADMINS,
}


def roles_for(method: str, path: str) -> frozenset[Role]:
    """The roles that may use a route: admins alone, unless the table says otherwise."""
    return ROLES_BY_ROUTE.get(f"{method} {path}", ADMINS)


def require_role(caller: Caller, method: str, path: str) -> None:
    """Refuse with 403 unless the caller's role may use the route."""
    if caller.role not in roles_for(method, path):
        raise HttpError(403, f"the role {caller.role} may not do this")
