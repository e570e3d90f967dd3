"""Signing in and out, and changing one's own password."""

import re
from urllib.parse import quote

from adserver.errors import InvalidInputError, ThrottledError
from adserver.web.console.cookies import cookie
from adserver.web.console.forms.checks import complain
from adserver.web.console.forms.posted import read_form
from adserver.web.console.forms.users import PasswordForm
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import HttpError, Response, redirect
from adserver.web.rate_limit import client_of
from adserver.web.users.throttle import WINDOW_SECONDS
from adserver.web.users.users import User, folded

_CREDENTIALS = "name", "password", "token"
_FORM_PATH = re.compile(r"/new|/contracts/[\w.~%-]+(/adjust)?", re.ASCII)


async def login(console: ConsoleRequest) -> Response:
    fields = console.posted.fields
    back = fields.get("back", "") if _FORM_PATH.fullmatch(fields.get("back", "")) else ""
    if not console.is_post:
        return await _page(console, 200)
    # With 307 the browser takes what was typed on to the form that it came from.
    onward = redirect(console.home + back, 307 if back else 303)
    try:
        if "token" in fields:
            if token := await _checked_token(console, fields["token"].strip()):
                return await _begin(console, None, token, onward)
            return await _page(console, 401, back, "That is not the token.")
        if user := await _checked_user(console, _name(console), fields.get("password", "")):
            return await _begin(console, user.name, user.stamp, onward)
        return await _page(console, 401, back, "That name and password do not match.")
    except ThrottledError as error:
        response = await _page(console, 429, back, str(error))
        response.headers["Retry-After"] = str(WINDOW_SECONDS)
        return response


async def to_go_on(console: ConsoleRequest, path: str) -> Response:
    """Answer a form whose session has ended with a sign-in that carries what was typed."""
    try:
        console.posted = await read_form(console.request)
    except HttpError:  # Without a session there is no room for uploads.
        return await console.page("session_ended", 401)
    back = path.removeprefix("/dashboard").format(id=quote(console.request.parameter, safe=""))
    return await _page(console, 401, back)


async def _page(
    console: ConsoleRequest, status: int, back: str = "", error: str | None = None
) -> Response:
    directory = console.services.directory
    fields = console.posted.fields
    await directory.sync()
    typed = [pair for pair in fields.items() if pair[0] not in (*_CREDENTIALS, "back")]
    return await console.page(
        "login",
        status,
        error=error,
        name=_name(console),
        has_users=bool(directory.users.cache.records),
        has_token=bool(console.services.callers.token),
        by_token="token" in fields,
        carried=[("back", back), *typed] if back else [],
    )


def _name(console: ConsoleRequest) -> str:
    return console.posted.fields.get("name", "")[:256]


async def logout(console: ConsoleRequest) -> Response:
    assert console.session
    await console.services.directory.sessions.end(console.session.secret)
    return _with_cookie(console, None, console.go_to())


async def account(console: ConsoleRequest) -> Response:
    users = console.services.directory.users
    form = PasswordForm(console.posted.fields)
    user = users.find(console.who.name)
    if user and console.is_post and form.validate():
        try:
            if await _checked_user(console, user.name, form.current.data):
                user = await users.set_password(console.who, user.name, form.password.data)
                done = console.go_to("account", done="password")
                return await _begin(console, user.name, user.stamp, done)
            complain(form.current, "is not your password")
        except InvalidInputError as error:
            complain(form.password, error.cause)
    return await console.page("account", 400 if console.is_post else 200, form=form, user=user)


async def _checked_token(console: ConsoleRequest, offered: str) -> str | None:
    throttle = console.services.directory.throttle
    client = _client(console)
    await throttle.count(None, client)
    if not console.services.callers.knows_token(offered):
        return None
    await throttle.forgive(None, client)
    return offered


async def _checked_user(console: ConsoleRequest, name: str, password: str) -> User | None:
    directory = console.services.directory
    client = _client(console)
    await directory.sync()
    await directory.throttle.count(folded(name), client)
    if user := await directory.users.with_password(name, password):
        await directory.throttle.forgive(folded(name), client)
    return user


def _client(console: ConsoleRequest) -> str:
    return client_of(console.services.callers.address(console.request) or "")


async def _begin(
    console: ConsoleRequest, user: str | None, credential: str, response: Response
) -> Response:
    return _with_cookie(
        console, await console.services.directory.sessions.begin(user, credential), response
    )


def _with_cookie(console: ConsoleRequest, secret: str | None, response: Response) -> Response:
    secure = console.base_url.startswith("https:")
    response.headers["Set-Cookie"] = cookie(secret, console.home, secure=secure)
    return response
