"""The pages for signing in and out, and for changing one's own password."""

import re
from urllib.parse import quote

from adserver.errors import InvalidInputError, ThrottledError
from adserver.web.console.cookies import cookie
from adserver.web.console.forms.checks import add_error
from adserver.web.console.forms.posted import read_form
from adserver.web.console.forms.users import PasswordForm
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import HttpError, Response, redirect
from adserver.web.rate_limit import client_of
from adserver.web.users.throttle import WINDOW_SECONDS
from adserver.web.users.users import User, folded_name

_CREDENTIALS = "name", "password", "token"
_FORM_PATH = re.compile(r"/new|/contracts/[\w.~%-]+(/adjust)?", re.ASCII)


async def login(console: ConsoleRequest) -> Response:
    """The sign-in page, which begins a session for a name and password, or for the token."""
    fields = console.posted.fields
    if not console.is_post:
        return await _login_page(console, 200)

    back = fields.get("back", "")
    if not _FORM_PATH.fullmatch(back):
        back = ""
    # With 307 the browser takes what was typed on to the form that it came from.
    onward = redirect(console.home + back, 307 if back else 303)
    try:
        if "token" in fields:
            if token := await _checked_token(console, fields["token"].strip()):
                return await _begin_session(console, None, token, onward)
            return await _login_page(console, 401, back, "That is not the token.")
        if user := await _checked_user(console, _posted_name(console), fields.get("password", "")):
            return await _begin_session(console, user.name, user.stamp, onward)
        return await _login_page(console, 401, back, "That name and password do not match.")
    except ThrottledError as error:
        response = await _login_page(console, 429, back, str(error))
        response.headers["Retry-After"] = str(WINDOW_SECONDS)
        return response


async def login_to_continue(console: ConsoleRequest, path: str) -> Response:
    """The sign-in page for a form whose session has ended, which carries what was typed."""
    try:
        console.posted = await read_form(console.request)
    except HttpError:  # Without a session there is no room for uploads.
        return await console.page("session_ended", 401)

    contract_id = quote(console.request.parameter, safe="")
    back = path.removeprefix("/dashboard").format(id=contract_id)
    return await _login_page(console, 401, back)


async def _login_page(
    console: ConsoleRequest, status: int, back: str = "", error: str | None = None
) -> Response:
    directory = console.services.directory
    fields = console.posted.fields
    await directory.sync()
    typed = [(name, text) for name, text in fields.items() if name not in (*_CREDENTIALS, "back")]
    return await console.page(
        "login",
        status,
        error=error,
        name=_posted_name(console),
        has_users=bool(directory.users.cache.records),
        has_token=bool(console.services.callers.token),
        by_token="token" in fields,
        carried=[("back", back), *typed] if back else [],
    )


def _posted_name(console: ConsoleRequest) -> str:
    return console.posted.fields.get("name", "")[:256]


async def logout(console: ConsoleRequest) -> Response:
    """End the session, clear its cookie, and go to the console's first page."""
    assert console.session
    await console.services.directory.sessions.end(console.session.secret)
    return _with_cookie(console, None, console.go_to())


async def account(console: ConsoleRequest) -> Response:
    """The page that changes the user's own password, which ends their other sessions."""
    users = console.services.directory.users
    form = PasswordForm(console.posted.fields)
    user = users.find(console.who.name)

    if user and console.is_post and form.validate():
        try:
            if await _checked_user(console, user.name, form.current.data):
                user = await users.set_password(console.who, user.name, form.password.data)
                done = console.go_to("account", done="password")
                return await _begin_session(console, user.name, user.stamp, done)
            add_error(form.current, "is not your password")
        except InvalidInputError as error:
            add_error(form.password, error.cause)
    return await console.page("account", 400 if console.is_post else 200, form=form, user=user)


async def _checked_token(console: ConsoleRequest, offered: str) -> str | None:
    """The offered token if it is right. A wrong one counts against the throttle."""
    throttle = console.services.directory.throttle
    client = _client(console)
    await throttle.count(None, client)
    if not console.services.callers.knows_token(offered):
        return None
    await throttle.forgive(None, client)
    return offered


async def _checked_user(console: ConsoleRequest, name: str, password: str) -> User | None:
    """The user, if the password is right. A wrong one counts against the throttle."""
    directory = console.services.directory
    client = _client(console)
    await directory.sync()
    await directory.throttle.count(folded_name(name), client)
    if user := await directory.users.with_password(name, password):
        await directory.throttle.forgive(folded_name(name), client)
    return user


def _client(console: ConsoleRequest) -> str:
    return client_of(console.services.callers.address(console.request) or "")


async def _begin_session(
    console: ConsoleRequest, user: str | None, credential: str, response: Response
) -> Response:
    secret = await console.services.directory.sessions.begin(user, credential)
    return _with_cookie(console, secret, response)


def _with_cookie(console: ConsoleRequest, secret: str | None, response: Response) -> Response:
    secure = console.base_url.startswith("https:")
    response.headers["Set-Cookie"] = cookie(secret, console.home, secure=secure)
    return response
