"""Signing in and out, and changing one's own password."""

import re
from urllib.parse import quote

from adserver.errors import InvalidInputError, ThrottledError
from adserver.people.throttle import WINDOW_SECONDS
from adserver.people.users import User, folded
from adserver.web.dashboard.cookies import cookie
from adserver.web.dashboard.forms.checks import complain
from adserver.web.dashboard.forms.people import PasswordForm
from adserver.web.dashboard.forms.posted import read_form
from adserver.web.dashboard.visit import Visit
from adserver.web.http import RefusalError, Response, redirect
from adserver.web.rate_limit import client_of

_CREDENTIALS = "name", "password", "token"
_FORM_PATH = re.compile(r"/new|/contracts/[\w.~%-]+(/adjust)?", re.ASCII)


async def login(visit: Visit) -> Response:
    fields = visit.posted.fields
    back = fields.get("back", "") if _FORM_PATH.fullmatch(fields.get("back", "")) else ""
    if not visit.is_post:
        return await _page(visit, 200)
    # With 307 the browser takes what was typed on to the form that it came from.
    onward = redirect(visit.home + back, 307 if back else 303)
    try:
        if "token" in fields:
            if token := await _checked_token(visit, fields["token"].strip()):
                return await _begin(visit, None, token, onward)
            return await _page(visit, 401, back, "That is not the token.")
        if user := await _checked_user(visit, _name(visit), fields.get("password", "")):
            return await _begin(visit, user.name, user.stamp, onward)
        return await _page(visit, 401, back, "That name and password do not match.")
    except ThrottledError as error:
        response = await _page(visit, 429, back, str(error))
        response.headers["Retry-After"] = str(WINDOW_SECONDS)
        return response


async def to_go_on(visit: Visit, path: str) -> Response:
    """Answer a form whose session has ended with a sign-in that carries what was typed."""
    try:
        visit.posted = await read_form(visit.request)
    except RefusalError:  # Without a session there is no room for uploads.
        return await visit.page("session_ended", 401)
    back = path.removeprefix("/dashboard").format(id=quote(visit.request.parameter, safe=""))
    return await _page(visit, 401, back)


async def _page(visit: Visit, status: int, back: str = "", error: str | None = None) -> Response:
    people, fields = visit.node.people, visit.posted.fields
    await people.sync()
    typed = [pair for pair in fields.items() if pair[0] not in (*_CREDENTIALS, "back")]
    return await visit.page(
        "login",
        status,
        error=error,
        name=_name(visit),
        has_users=bool(people.users.shelf.records),
        has_token=bool(visit.services.callers.token),
        by_token="token" in fields,
        carried=[("back", back), *typed] if back else [],
    )


def _name(visit: Visit) -> str:
    return visit.posted.fields.get("name", "")[:256]


async def logout(visit: Visit) -> Response:
    assert visit.session
    await visit.node.people.sessions.end(visit.session.secret)
    return _with_cookie(visit, None, visit.go_to())


async def account(visit: Visit) -> Response:
    users, form = visit.node.people.users, PasswordForm(visit.posted.fields)
    user = users.find(visit.who.name)
    if user and visit.is_post and form.validate():
        try:
            if await _checked_user(visit, user.name, form.current.data):
                user = await users.set_password(visit.who, user.name, form.password.data)
                done = visit.go_to("account", done="password")
                return await _begin(visit, user.name, user.stamp, done)
            complain(form.current, "is not your password")
        except InvalidInputError as error:
            complain(form.password, error.cause)
    return await visit.page("account", 400 if visit.is_post else 200, form=form, user=user)


async def _checked_token(visit: Visit, offered: str) -> str | None:
    throttle, client = visit.node.people.throttle, _client(visit)
    await throttle.count(None, client)
    if not visit.services.callers.knows_token(offered):
        return None
    await throttle.forgive(None, client)
    return offered


async def _checked_user(visit: Visit, name: str, password: str) -> User | None:
    people, client = visit.node.people, _client(visit)
    await people.sync()
    await people.throttle.count(folded(name), client)
    if user := await people.users.with_password(name, password):
        await people.throttle.forgive(folded(name), client)
    return user


def _client(visit: Visit) -> str:
    return client_of(visit.services.callers.address(visit.request) or "")


async def _begin(visit: Visit, user: str | None, credential: str, response: Response) -> Response:
    return _with_cookie(visit, await visit.node.people.sessions.begin(user, credential), response)


def _with_cookie(visit: Visit, secret: str | None, response: Response) -> Response:
    secure = visit.base_url.startswith("https:")
    response.headers["Set-Cookie"] = cookie(secret, visit.home, secure=secure)
    return response
