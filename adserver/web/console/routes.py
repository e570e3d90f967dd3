"""The console's routes, behind the checks that they share: session, role and forgery."""

import hmac
from collections.abc import Awaitable, Callable

from adserver.errors import AdServerError, StoreError
from adserver.web.access import require_role
from adserver.web.console import (
    adjustments,
    contract_editor,
    contract_list,
    contract_page,
    overview,
    previews,
    reports,
    sign_in,
    tag,
    users,
)
from adserver.web.console.cookies import signed_in
from adserver.web.console.forms.posted import read_form
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import HttpError, Request, Response, status_of
from adserver.web.route import Route, Services

_View = Callable[[ConsoleRequest], Awaitable[Response]]

_LOGIN = "/dashboard/login"
_VIEWS: list[tuple[str, str, _View]] = [
    ("GET", "", overview.show),
    ("GET", "/forecast", overview.forecast),
    ("GET", "/guarantee", overview.guarantee),
    ("GET POST", "/login", sign_in.login),
    ("POST", "/logout", sign_in.logout),
    ("GET POST", "/account", sign_in.account),
    ("GET", "/contracts", contract_list.show),
    ("GET POST", "/new", contract_editor.edit),
    ("POST", "/preview", previews.of_draft),
    ("GET POST", "/contracts/{id}", contract_editor.edit),
    ("POST", "/contracts/{id}/status", contract_page.set_status),
    ("GET", "/contracts/{id}/delivery", contract_page.show),
    ("GET", "/contracts/{id}/preview", previews.of_saved),
    ("GET POST", "/contracts/{id}/adjust", adjustments.add),
    ("GET", "/report", reports.breakdown),
    ("GET", "/report.csv", reports.breakdown_as_csv),
    ("GET", "/daily.csv", reports.daily_as_csv),
    ("GET", "/statement", reports.statement),
    ("GET", "/tag", tag.show),
    ("GET POST", "/users", users.users),
    ("GET POST", "/users/{id}", users.user),
    ("GET POST", "/keys", users.keys),
    ("POST", "/keys/{id}/revoke", users.revoke),
    ("GET", "/changes", users.changes),
]


def _route(method: str, path: str, view: _View) -> Route:
    """The route that runs a view once the checks have passed, and shows errors as a page."""
    # What was typed into these forms outlasts the session in which they were opened.
    keeps_input = method == "POST" and view in (contract_editor.edit, adjustments.add)

    async def handle(services: Services, request: Request) -> Response:
        console = ConsoleRequest(services, request)
        try:
            if path != _LOGIN:
                console.session = await signed_in(services, request)
                if console.session is None:
                    if keeps_input and _is_from_our_page(console):
                        return await sign_in.login_to_continue(console, path)
                    return console.go_to("login")
                request.caller = console.session.caller
                require_role(request.caller, method, path)

            console.query = request.query()
            if console.is_post:
                console.posted = await read_form(request)
                _check_source(console, keeps_input=keeps_input)
            return await view(console)
        except AdServerError as error:
            return await _refusal_page(console, error)

    uploads = method == "POST" and view in (contract_editor.edit, previews.of_draft)
    return Route(method, path, handle, "public", "", uploads=uploads)


async def _refusal_page(console: ConsoleRequest, error: AdServerError) -> Response:
    caller = console.request.caller
    is_staff = caller is not None and not caller.advertiser
    cause = str(error)
    if type(error) is StoreError and not is_staff:
        cause = "the store cannot be reached"  # The full cause names files and hosts.

    status = status_of(error)
    return await console.page("refusal", status, cause=cause, may_pass=status == 503)


def _check_source(console: ConsoleRequest, *, keeps_input: bool) -> None:
    """Refuse a forgery. One of our own forms, from an earlier session, may be shown again."""
    offered = console.posted.fields.get("csrf", "").encode()
    if console.session is not None:
        console.is_stale = not hmac.compare_digest(offered, console.session.csrf.encode())

    may_show_again = keeps_input and _is_from_our_page(console)
    if _is_foreign(console) or (console.is_stale and not may_show_again):
        raise HttpError(403, "This form did not come from the console. Load it again.")


def _is_foreign(console: ConsoleRequest) -> bool:
    """Whether the browser says that another origin sent the request."""
    request = console.request
    if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        return True
    origin = request.headers.get("Origin")
    return origin is not None and not console.services.callers.is_own_origin(request, origin)


def _is_from_our_page(console: ConsoleRequest) -> bool:
    """Whether the browser says that one of the console's own pages sent the request."""
    return "Origin" in console.request.headers and not _is_foreign(console)


ROUTES = [
    _route(method, "/dashboard" + path, view)
    for methods, path, view in _VIEWS
    for method in methods.split()
]
