"""A form outlives the session that it was opened in."""

from tests.support.console import PASSWORD, Person, new_user, picture, token_holder
from tests.support.contracts import contract
from tests.support.servers import TOKEN, Clock

MARKUP = '</textarea>"><b>Sale</b>'


async def from_a_browser(person, page, origin=None, **typed):
    person.headers = person.headers | {"Origin": origin or person.client.url}
    return await page.submit(typed)


async def test_a_form_outlives_its_session(serve):
    client = await serve(clock := Clock())
    await client.ok("POST", "/v1/contracts", json=contract("a%ü?"))
    ann = await new_user(await token_holder(client), "ann", "editor")
    form = await ann.open("/contracts/a%25ü%3F")
    clock.now += 13 * 3600
    assert (await from_a_browser(ann, form, "https://other.example")).location == "/dashboard/login"
    large = {"creatives-0-upload": picture(300, 250) + bytes(300_000)}
    assert "Reload this page" in (await from_a_browser(ann, form, **large)).text

    asked = await from_a_browser(ann, form, cpm="7", **{"creatives-0-html": MARKUP})
    for password, status in (("a guess", 401), (PASSWORD, 307)):
        fields = dict(asked.tree.xpath("//main//form")[0].form_values())
        fields |= {"name": "ann", "password": password}
        asked = await ann.send("POST", "/dashboard/login", data=fields)
        assert (asked.status, password in asked.text) == (status, False)
    assert (await ann.send("POST", asked.location, data=fields)).text.count("did not come from")
    ann.headers["Origin"] = client.url
    again = await ann.send("POST", asked.location, data=fields)
    assert "Nothing is saved yet" in again.text
    assert (await client.ok("GET", "/v1/contracts"))["contracts"][0]["cpm"] == 4
    assert (await again.submit()).status == 303
    (saved,) = (await client.ok("GET", "/v1/contracts"))["contracts"]
    assert (saved["cpm"], saved["creatives"][0]["html"]) == (7, MARKUP)


async def test_a_form_from_an_earlier_session_is_shown_again_and_not_saved(serve):
    client = await serve(contracts=[contract()])
    form = await (admin := await token_holder(client)).open("/contracts/a/adjust")
    admin.headers = (await token_holder(client)).headers  # As by a sign-in in another tab.
    again = await from_a_browser(admin, form, amount="-5", reason="Agreed")
    assert (again.status, (await client.report())["revenue"]) == (403, 0)
    assert ((await again.submit()).status, (await client.report())["revenue"]) == (303, -5)


async def test_a_sign_in_leads_only_to_the_consoles_forms(serve):
    person = Person(await serve())
    for back in ("//other.example", "/../v1/events", "/login"):
        assert (await person.sign_in(token=TOKEN, back=back)).location == "/dashboard"
