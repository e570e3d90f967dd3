"""Use the console as a browser would, without one."""

import io

import aiohttp
import lxml.html
from PIL import Image

from tests.support.servers import TOKEN

PASSWORD = "correct horse battery"


def picture(width, height, kind="PNG", colour="teal"):
    Image.new("RGB", (width, height), colour).save(file := io.BytesIO(), kind)
    return file.getvalue()


class Page:
    def __init__(self, person, response):
        self.person, self.status, self.path = person, response.status, response.url.raw_path
        self.location = response.headers.get("Location")
        self.tree = lxml.html.fromstring(response.data.decode() or "<p></p>")
        for style in self.tree.xpath("//style"):
            style.drop_tree()
        self.text = " ".join(self.tree.text_content().split())

    @property
    def form(self):
        return self.tree.xpath("//main//form[@method='post']")[-1]

    @property
    def fields(self):
        # A browser drops the newline that follows <textarea>, and lxml does not.
        return [(name, text.removeprefix("\n")) for name, text in self.form.form_values()]

    @property
    def errors(self):
        wrong = self.tree.xpath("//small[@class='wrong']")
        return {each.get("id", "").removesuffix("-about"): each.text for each in wrong}

    def rows(self):
        rows = self.tree.xpath("//table//tr[td]")
        return [[" ".join(cell.text_content().split()) for cell in row] for row in rows]

    async def submit(self, typed=(), **more):
        """Bytes are a file, a list is several ticks, and None takes a tick away."""
        typed = dict(typed) | more
        pairs = [(name, text) for name, text in self.fields if name not in typed]
        for name, value in typed.items():
            pairs += [(name, each) for each in (value if isinstance(value, list) else [value])]
        data = aiohttp.FormData(default_to_multipart="multipart" in self.form.get("enctype", ""))
        for name, value in pairs:
            if isinstance(value, bytes):
                data.add_field(name, io.BytesIO(value), filename="a.png", content_type="image/png")
            elif value is not None:
                data.add_field(name, value)
        return await self.person.send("POST", self.form.get("action") or self.path, data=data)


class Person:
    def __init__(self, client, headers=None):
        self.client, self.headers = client, headers or {}

    async def send(self, method, path, **options):
        url = self.client.url.removesuffix("/ads") + path
        response = await self.client.call(method, url, self.headers, **options)
        if cookie := response.headers.get("Set-Cookie"):
            self.headers = {"Cookie": cookie.partition(";")[0]}
        return Page(self, response)

    async def open(self, path=""):
        mount = "/ads" * self.client.url.endswith("/ads")
        return await self.send("GET", f"{mount}/dashboard{path}")

    async def sign_in(self, **credentials):
        mount = "/ads" * self.client.url.endswith("/ads")
        return await self.send("POST", f"{mount}/dashboard/login", data=credentials)


async def token_holder(client):
    await (person := Person(client)).sign_in(token=TOKEN)
    return person


async def new_user(admin, name, role, advertiser=""):
    form = await admin.open("/users")
    added = await form.submit(name=name, password=PASSWORD, role=role, advertiser=advertiser)
    assert added.status == 303, added.text
    person = Person(admin.client)
    assert (await person.sign_in(name=name, password=PASSWORD)).location
    return person


async def new_key(admin, name, role, advertiser=""):
    made = await (await admin.open("/keys")).submit(name=name, role=role, advertiser=advertiser)
    return {"Authorization": f"Bearer {made.tree.findtext('.//pre')}"}


BASICS = {"id": "new", "impressions": "50,000", "cpm": "2.5"}
SHORT_FORM = {
    "id": "new",
    "impressions": "50",
    "cpm": "2.5",
    "size": "300x250",
    "html": "<p>Hi</p>",
}
