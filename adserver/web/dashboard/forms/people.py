"""The forms for users, keys and passwords."""

from wtforms import BooleanField, Form
from wtforms.validators import EqualTo

from adserver.core.fields import Identifier, Name
from adserver.people.passwords import SHORTEST
from adserver.web.dashboard.forms.fields import Choice, Password, Text, fits, required

_ROLES = [
    ("viewer", "Viewer: reads contracts and reports"),
    ("editor", "Editor: also books and adjusts"),
    ("admin", "Admin: also manages users and keys"),
    ("advertiser", "Advertiser: reads only its own"),
]
_ABOUT_PASSWORDS = f"At least {SHORTEST} characters."


class _Access(Form):
    role = Choice("Role", [required], choices=_ROLES)
    advertiser = Text(
        "Advertiser", [fits(Name)], description="For that role only: the name on its contracts."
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
