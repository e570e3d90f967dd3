"""Signing in and out, and changing one's own password."""

from adserver.errors import InvalidInputError, ThrottledError
from adserver.people.throttle import WINDOW_SECONDS
from adserver.people.users import User, folded
from adserver.web.dashboard.cookies import cookie
from adserver.web.dashboard.forms.fields import complain
from adserver.web.dashboard.forms.people import PasswordForm
from adserver.web.dashboard.visit import Visit
from adserver.web.http import Response
from adserver.web.rate_limit import client_of


async def login(visit: Visit) -> Response:
    people, fields = visit.node.people, visit.posted.fields
    await people.sync()
    name, by_token = fields.get("name", "")[:256], "token" in fields

    async def page(status: int = 200, error: str | None = None) -> Response:
        has_users, has_token = bool(people.users.shelf.records), bool(visit.services.callers.token)
        ways = {"has_users": has_users, "has_token": has_token, "by_token": by_token}
        return await visit.page("login", status, error=error, name=name, **ways)

    if not visit.is_post:
        return await page()
    try:
        if by_token:
            if token := await _checked_token(visit, fields["token"].strip()):
                return await _begin(visit, None, token, visit.go_to())
            return await page(401, "That is not the token.")
        if user := await _checked_user(visit, name, fields.get("password", "")):
            return await _begin(visit, user.name, user.stamp, visit.go_to())
        return await page(401, "That name and password do not match.")
    except ThrottledError as error:
        response = await page(429, str(error))
        response.headers["Retry-After"] = str(WINDOW_SECONDS)
        return response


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
