"""The pages for users, API keys and the change log."""

from multidict import MultiDict

from adserver.errors import InvalidInputError
from adserver.ledger.change_log import Change
from adserver.web.console.forms.checks import attach_error
from adserver.web.console.forms.users import KeyForm, NewUserForm, UserForm
from adserver.web.console.request import ConsoleRequest
from adserver.web.http import Response
from adserver.web.users.passwords import check_length

_ONLY_FOR_ADMINS = "user", "key"


async def users(console: ConsoleRequest) -> Response:
    """The page that lists the users, and creates one when its form is posted."""
    known = console.services.directory.users
    form = NewUserForm(console.posted.fields)
    if console.is_post and form.validate():
        try:
            await known.create(console.who, **form.data)
            return console.go_to("users", done="saved")
        except InvalidInputError as error:
            attach_error(form, error)

    listed = [each for _, each in sorted(known.cache.records.items())]
    paging = console.paging(len(listed))
    status = 400 if console.is_post else 200
    return await console.page("users", status, form=form, users=listed[paging.rows], paging=paging)


async def user(console: ConsoleRequest) -> Response:
    """The page that changes one user's role, access or password."""
    known = console.services.directory.users
    old = known.get(console.request.parameter)
    stored = {
        "role": old.role,
        "advertiser": old.advertiser or "",
        "disabled": "y" if old.disabled else "",
    }
    form = UserForm(console.posted.fields if console.is_post else MultiDict(stored))

    if console.is_post and form.validate():
        try:
            access = form.data
            if password := access.pop("password"):
                check_length(password)  # Before anything has changed.
            await known.set_access(console.who, old.name, **access)
            if password:
                await known.set_password(console.who, old.name, password)
            return console.go_to("users", done="saved")
        except InvalidInputError as error:
            attach_error(form, error)

    return await console.page("user", 400 if console.is_post else 200, form=form, user=old)


async def keys(console: ConsoleRequest) -> Response:
    """The page that lists the API keys and creates one, whose secret it shows this once."""
    known = console.services.directory.keys
    form = KeyForm(console.posted.fields)
    secret = None
    if console.is_post and form.validate():
        try:
            secret = await known.create(console.who, **form.data)
            form = KeyForm(MultiDict())
        except InvalidInputError as error:
            attach_error(form, error)

    listed = sorted(
        known.cache.records.items(),
        key=lambda pair: (pair[1].revoked is not None, -pair[1].created),
    )
    paging = console.paging(len(listed))
    status = 400 if console.is_post and not secret else 200
    return await console.page(
        "keys", status, form=form, keys=listed[paging.rows], paging=paging, secret=secret
    )


async def revoke(console: ConsoleRequest) -> Response:
    """Revoke the API key in the path, and go back to the list."""
    await console.services.directory.keys.revoke(console.who, console.request.parameter)
    return console.go_to("keys", done="revoked")


async def changes(console: ConsoleRequest) -> Response:
    """The page of the change log. Only admins see the changes to users and keys."""
    contract = console.query.get("contract")
    search = console.query.get("q", "").strip().casefold()

    def is_listed(change: Change) -> bool:
        return (
            (console.who.role == "admin" or change.kind not in _ONLY_FOR_ADMINS)
            and (not contract or (change.kind, change.name) == ("contract", contract))
            and (search in change.who.casefold() or search in change.name.casefold())
        )

    found, older = await console.node.change_log.read(is_listed, console.number("before"))
    return await console.page("changes", changes=found, older=older)
