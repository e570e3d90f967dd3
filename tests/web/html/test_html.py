"""Pages escape every value."""

import re

from tests.support.console import SHORT_FORM
from tests.support.servers import sign_in


async def test_text_stays_text_and_a_refused_form_keeps_what_was_typed(serve):
    text = '"><img src=x onerror=alert(1)>'
    client = await serve(exchanges=[{"name": text, "url": "http://127.0.0.1:1"}])
    headers, csrf = await sign_in(client)
    form = SHORT_FORM | {"csrf": csrf, "id": text, "advertiser": text, "html": "</textarea>" + text}
    refused = await client.call("POST", "/dashboard/new", headers, data=form | {"cpm": text})
    assert (refused.status, b"Must be a number" in refused.data) == (400, True)
    await client.ok("POST", "/dashboard/new", headers, data=form)
    overview = await client.ok("GET", "/dashboard", headers)
    edit = await client.ok("GET", re.search(rb'href="([^"]+)">Edit', overview)[1].decode(), headers)
    for page in (refused.data, overview, edit):
        assert b"<img" not in page
        assert b"&lt;img src=x" in page
