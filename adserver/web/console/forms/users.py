"""The forms for users, keys and passwords."""

from wtforms import BooleanField, Form
from wtforms.validators import EqualTo

from adserver.core.fields import Identifier, Name
from adserver.web.console.forms.checks import fits, required
from adserver.web.console.forms.fields import Choice, Password, Text
from adserver.web.users.passwords import SHORTEST

_ROLES = [(role, role.title()) for role in ("viewer", "editor", "admin", "advertiser")]
_ABOUT_ROLES = "A viewer reads, an editor also books, and an admin also manages people."
_ABOUT_PASSWORDS = f"At least {SHORTEST} characters."


class _Access(Form):
    role = Choice("Role", [required], choices=_ROLES, description=_ABOUT_ROLES)
    advertiser = Text(
        "Advertiser", [fits(Name)], description="For that role, which reads only its own."
    )


class KeyForm(_Access):
    name = Text("Name", [required, fits(Name)], description="What will use it.")


class NewUserForm(_Access):
    name = Text("Name", [required, fits(Identifier)], description="To sign in with.")
    password = Password("Password", description=_ABOUT_PASSWORDS)


class UserForm(_Access):
    disabled = BooleanField("Disabled: signed out, and cannot sign in")
    password = Password("New password", description="Optional. It signs the user out everywhere.")


class PasswordForm(Form):
    current = Password("Current password")
    password = Password("New password", description=_ABOUT_PASSWORDS)
    again = Password("New password again", [EqualTo("password", "Is not the same.")])
