"""The pages for users, API keys and the change log."""

from multidict import MultiDict

from adserver.errors import InvalidInputError
from adserver.people.change_log import Change
from adserver.people.passwords import check_length
from adserver.web.dashboard.forms.checks import blame
from adserver.web.dashboard.forms.people import KeyForm, NewUserForm, UserForm
from adserver.web.dashboard.visit import Visit
from adserver.web.http import Response

_ONLY_FOR_ADMINS = "user", "key"


async def users(visit: Visit) -> Response:
    known, form = visit.node.people.users, NewUserForm(visit.posted.fields)
    if visit.is_post and form.validate():
        try:
            await known.create(visit.who, **form.data)
            return visit.go_to("users", done="saved")
        except InvalidInputError as error:
            blame(form, error)
    listed = [each for _, each in sorted(known.shelf.records.items())]
    paging, status = visit.paging(len(listed)), 400 if visit.is_post else 200
    return await visit.page("users", status, form=form, users=listed[paging.rows], paging=paging)


async def user(visit: Visit) -> Response:
    known = visit.node.people.users
    old = known.get(visit.request.parameter)
    shown = {"role": old.role, "advertiser": old.advertiser or "", "disabled": "y" * old.disabled}
    form = UserForm(visit.posted.fields if visit.is_post else MultiDict(shown))
    if visit.is_post and form.validate():
        try:
            access = form.data
            if password := access.pop("password"):
                check_length(password)  # Before anything has changed.
            await known.set_access(visit.who, old.name, **access)
            if password:
                await known.set_password(visit.who, old.name, password)
            return visit.go_to("users", done="saved")
        except InvalidInputError as error:
            blame(form, error)
    return await visit.page("user", 400 if visit.is_post else 200, form=form, user=old)


async def keys(visit: Visit) -> Response:
    known, form, secret = visit.node.people.keys, KeyForm(visit.posted.fields), None
    if visit.is_post and form.validate():
        try:
            secret, form = await known.create(visit.who, **form.data), KeyForm(MultiDict())
        except InvalidInputError as error:
            blame(form, error)
    listed = sorted(
        known.shelf.records.items(),
        key=lambda pair: (pair[1].revoked is not None, -pair[1].created),
    )
    paging, status = visit.paging(len(listed)), 400 if visit.is_post and not secret else 200
    return await visit.page(
        "keys", status, form=form, keys=listed[paging.rows], paging=paging, secret=secret
    )


async def revoke(visit: Visit) -> Response:
    await visit.node.people.keys.revoke(visit.who, visit.request.parameter)
    return visit.go_to("keys", done="revoked")


async def changes(visit: Visit) -> Response:
    contract, sought = visit.query.get("contract"), visit.query.get("q", "").strip().casefold()

    def wanted(change: Change) -> bool:
        return (
            (visit.who.role == "admin" or change.kind not in _ONLY_FOR_ADMINS)
            and (not contract or (change.kind, change.name) == ("contract", contract))
            and (sought in change.who.casefold() or sought in change.name.casefold())
        )

    found, older = await visit.node.people.changes.read(wanted, visit.number("before"))
    return await visit.page("changes", changes=found, older=older)
