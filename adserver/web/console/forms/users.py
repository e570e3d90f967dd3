"""The forms for users, keys and passwords."""

from wtforms import BooleanField, Form
from wtforms.validators import EqualTo

from adserver.core.fields import Identifier, Name
from adserver.web.console.forms.checks import required, valid_as
from adserver.web.console.forms.fields import Choice, Password, Text
from adserver.web.users.passwords import SHORTEST

_ROLES = [(role, role.title()) for role in ("viewer", "editor", "admin", "advertiser")]
_ABOUT_ROLES = "A viewer reads, an editor also edits, and an admin also manages users and keys."
_ABOUT_PASSWORDS = f"At least {SHORTEST} characters."


class _AccessForm(Form):
    """The fields that users and API keys share: a role, and for one role its advertiser."""

    role = Choice("Role", [required], choices=_ROLES, description=_ABOUT_ROLES)
    advertiser = Text(
        "Advertiser", [valid_as(Name)], description="For that role, which reads only its own."
    )


class KeyForm(_AccessForm):
    """The form that creates an API key."""

    name = Text("Name", [required, valid_as(Name)], description="What will use it.")


class NewUserForm(_AccessForm):
    """The form that creates a user."""

    name = Text("Name", [required, valid_as(Identifier)], description="To sign in with.")
    password = Password("Password", description=_ABOUT_PASSWORDS)


class UserForm(_AccessForm):
    """The form with which an admin changes a user's access or password."""

    disabled = BooleanField("Disabled: signed out, and cannot sign in")
    password = Password("New password", description="Optional. It signs the user out everywhere.")


class PasswordForm(Form):
    """The form with which users change their own password."""

    current = Password("Current password")
    password = Password("New password", description=_ABOUT_PASSWORDS)
    again = Password("New password again", [EqualTo("password", "Is not the same.")])
