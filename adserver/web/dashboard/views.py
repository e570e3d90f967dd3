"""The dashboard's routes."""

import asyncio
import hmac
from collections.abc import Awaitable, Callable

from adserver.core.contract import Contract
from adserver.errors import AdServerError
from adserver.pages import render
from adserver.people.roles import TOKEN_HOLDER
from adserver.validation import convert
from adserver.web.dashboard.contract_form import from_form, to_form
from adserver.web.dashboard.overview import overview
from adserver.web.http import (
    RefusalError,
    Request,
    Response,
    form_fields,
    redirect,
    respond,
    status_of,
)
from adserver.web.report_api import daily_as_csv
from adserver.web.route import Handler, Route, Services

_PAGE_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
}

_Form = dict[str, str]
_View = Callable[[Services, Request, _Form], Awaitable[Response]]


def _guarded(view: _View, needs_session: bool) -> Handler:
    async def handle(services: Services, request: Request) -> Response:
        session = services.sessions.of(request)
        if needs_session and not session:
            return redirect(_home(services, request) + "/login", 303)
        request.caller = TOKEN_HOLDER if session else None
        try:
            form: _Form = {}
            if request.method == "POST":
                form = form_fields(request.content().decode(errors="replace"))
                expected = session.csrf if session and needs_session else None
                _refuse_forgery(services, request, form.get("csrf", ""), expected)
            return await view(services, request, form)
        except AdServerError as error:
            return await _page(services, request, "refusal.html", status_of(error), error=error)

    return handle


def _refuse_forgery(
    services: Services, request: Request, offered: str, expected: str | None
) -> None:
    origin = request.headers.get("Origin")
    if (
        request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        or (origin is not None and not services.callers.is_own_origin(request, origin))
        or (expected and not hmac.compare_digest(offered.encode(), expected.encode()))
    ):
        raise RefusalError(403, "This form did not come from the dashboard. Load it again.")


async def _login(services: Services, request: Request, form: _Form) -> Response:
    error = None if services.callers.token else "Start the server with ADSERVER_TOKEN set."
    if request.method != "POST":
        return await _page(services, request, "login.html", error=error)
    if services.callers.knows_token(form.get("token", "").strip()):
        return _with_cookie(services, request, signed_in=True)
    return await _page(
        services, request, "login.html", 401, error=error or "That is not the token."
    )


async def _logout(services: Services, request: Request, form: _Form) -> Response:
    return _with_cookie(services, request, signed_in=False)


async def _overview(services: Services, request: Request, form: _Form) -> Response:
    return await _page(
        services, request, "overview.html", 200, **await overview(services.node, request.query())
    )


async def _edit(services: Services, request: Request, form: _Form) -> Response:
    desk, contract_id = services.node.contracts, request.parameter
    before = (await desk.get(contract_id)).contract if contract_id else None
    status, problem = 200, None
    if request.method == "POST":
        try:
            fields = from_form(form, before, services.node.context.sums.zone)
            if before:
                await desk.change(contract_id, fields)
            else:
                given = {key: value for key, value in fields.items() if value is not None}
                await desk.create(convert(given, Contract))
            return redirect(_home(services, request), 303)
        except AdServerError as error:  # Show the form again, with all that was typed.
            status, problem = status_of(error), error
    elif before:
        form = to_form(before, services.node.context.sums.zone)
    return await _page(
        services, request, "contract.html", status, form=form, editing=contract_id, error=problem
    )


async def _set_status(services: Services, request: Request, form: _Form) -> Response:
    await services.node.contracts.change(request.parameter, {"status": form.get("status", "")})
    return redirect(_home(services, request), 303)


def _home(services: Services, request: Request) -> str:
    return "/" + f"{services.callers.base_url(request)}/dashboard".split("/", 3)[3]


def _with_cookie(services: Services, request: Request, *, signed_in: bool) -> Response:
    home, secure = _home(services, request), services.callers.base_url(request).startswith("https:")
    response = redirect(home, 303)
    response.headers["Set-Cookie"] = services.sessions.cookie(
        home, secure=secure, signed_in=signed_in
    )
    return response


async def _page(
    services: Services, request: Request, template: str, status: int = 200, /, **values: object
) -> Response:
    session, config = services.sessions.of(request), services.node.context.config
    values |= {
        "home": _home(services, request),
        "csrf": session and session.csrf,
        "currency": config.currency,
        "timezone": config.timezone,
    }
    html = await asyncio.to_thread(render, template, **values)
    response = respond(html.encode(), "text/html; charset=utf-8", status)
    response.headers |= _PAGE_HEADERS
    return response


_VIEWS: list[tuple[str, str, _View]] = [
    ("GET", "", _overview),
    ("GET", "/daily.csv", lambda services, request, _: daily_as_csv(services, request)),
    ("GET", "/login", _login),
    ("POST", "/login", _login),
    ("POST", "/logout", _logout),
    ("GET", "/new", _edit),
    ("POST", "/new", _edit),
    ("GET", "/contracts/{id}", _edit),
    ("POST", "/contracts/{id}", _edit),
    ("POST", "/contracts/{id}/status", _set_status),
]
ROUTES = [
    Route(method, "/dashboard" + path, _guarded(view, path != "/login"), "public", "")
    for method, path, view in _VIEWS
]
