"""Changing a password, and disabling a user."""

from tests.support.console import PASSWORD, Person, new_user, token_holder


async def test_a_new_password_or_being_disabled_ends_sessions(serve):
    client = await serve()
    admin = await token_holder(client)
    ann = await new_user(admin, "Ann", "admin")
    assert (
        "name" in (await (await admin.open("/users")).submit(name="ANN", password=PASSWORD)).errors
    )
    assert (
        "advertiser" in (await (await admin.open("/keys")).submit(name="k", advertiser="a")).errors
    )
    assert "role" in (await (await ann.open("/users/Ann")).submit(role="viewer")).errors
    before, form = Person(client, ann.headers), await ann.open("/account")
    new = {"password": "another long one", "again": "another long one"}
    assert "current" in (await form.submit(new, current="a guess")).errors
    assert "password" in (await form.submit(current=PASSWORD, password="a", again="a")).errors
    await form.submit(new, current=PASSWORD)
    assert [(await each.open()).status for each in (before, ann)] == [303, 200]
    await (await admin.open("/users/Ann")).submit(disabled="on")
    assert (await ann.open()).status == 303
    assert (await ann.sign_in(name="Ann", password=new["password"])).status == 401
