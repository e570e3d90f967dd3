"""The console's routes, behind the checks that they share: session, role and forgery."""

import hmac
from collections.abc import Awaitable, Callable

from adserver.errors import AdServerError, StoreError
from adserver.web.access import require_role
from adserver.web.dashboard import (
    adjustments,
    booking,
    contract_list,
    contract_page,
    overview,
    people,
    previews,
    reports,
    sign_in,
    tag,
)
from adserver.web.dashboard.cookies import signed_in
from adserver.web.dashboard.forms.posted import read_form
from adserver.web.dashboard.visit import Visit
from adserver.web.http import RefusalError, Request, Response, status_of
from adserver.web.route import Route, Services

_View = Callable[[Visit], Awaitable[Response]]

_LOGIN = "/dashboard/login"
_VIEWS: list[tuple[str, str, _View]] = [
    ("GET", "", overview.show),
    ("GET", "/forecast", overview.forecast),
    ("GET", "/guarantee", overview.guarantee),
    ("GET POST", "/login", sign_in.login),
    ("POST", "/logout", sign_in.logout),
    ("GET POST", "/account", sign_in.account),
    ("GET", "/contracts", contract_list.show),
    ("GET POST", "/new", booking.edit),
    ("POST", "/preview", previews.of_draft),
    ("GET POST", "/contracts/{id}", booking.edit),
    ("POST", "/contracts/{id}/status", contract_page.set_status),
    ("GET", "/contracts/{id}/delivery", contract_page.show),
    ("GET", "/contracts/{id}/preview", previews.of_saved),
    ("GET POST", "/contracts/{id}/adjust", adjustments.add),
    ("GET", "/report", reports.breakdown),
    ("GET", "/report.csv", reports.breakdown_as_csv),
    ("GET", "/daily.csv", reports.daily_as_csv),
    ("GET", "/statement", reports.statement),
    ("GET", "/tag", tag.show),
    ("GET POST", "/users", people.users),
    ("GET POST", "/users/{id}", people.user),
    ("GET POST", "/keys", people.keys),
    ("POST", "/keys/{id}/revoke", people.revoke),
    ("GET", "/changes", people.changes),
]


def _route(method: str, path: str, view: _View) -> Route:
    keeps_typing = method == "POST" and view in (booking.edit, adjustments.add)

    async def handle(services: Services, request: Request) -> Response:
        visit = Visit(services, request)
        try:
            if path != _LOGIN:
                visit.session = await signed_in(services, request)
                if visit.session is None:
                    if keeps_typing and _is_from_our_page(visit):
                        return await sign_in.to_go_on(visit, path)
                    return visit.go_to("login")
                request.caller = visit.session.caller
                require_role(request.caller, method, path)
            visit.query = request.query()
            if visit.is_post:
                visit.posted = await read_form(request)
                _check_source(visit, keeps_typing=keeps_typing)
            return await view(visit)
        except AdServerError as error:
            cause = str(error)
            if type(error) is StoreError and not (request.caller and not request.who.advertiser):
                cause = "the store cannot be reached"  # The full cause names files and hosts.
            return await visit.page(
                "refusal", status_of(error), cause=cause, may_pass=status_of(error) == 503
            )

    uploads = method == "POST" and view in (booking.edit, previews.of_draft)
    return Route(method, path, handle, "public", "", uploads=uploads)


def _check_source(visit: Visit, *, keeps_typing: bool) -> None:
    """Refuse a forgery. One of our own forms, from an earlier session, may be shown again."""
    offered = visit.posted.fields.get("csrf", "").encode()
    visit.is_stale = visit.session is not None and not hmac.compare_digest(
        offered, visit.session.csrf.encode()
    )
    if _is_foreign(visit) or (visit.is_stale and not (keeps_typing and _is_from_our_page(visit))):
        raise RefusalError(403, "This form did not come from the dashboard. Load it again.")


def _is_foreign(visit: Visit) -> bool:
    request, origin = visit.request, visit.request.headers.get("Origin")
    return request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin") or (
        origin is not None and not visit.services.callers.is_own_origin(request, origin)
    )


def _is_from_our_page(visit: Visit) -> bool:
    return "Origin" in visit.request.headers and not _is_foreign(visit)


ROUTES = [
    _route(method, "/dashboard" + path, view)
    for methods, path, view in _VIEWS
    for method in methods.split()
]
