"""Previews of creatives are sandboxed, and count nothing."""

from tests.support.console import token_holder
from tests.support.contracts import contract


async def test_only_html_is_framed_and_its_link_is_not_tracked(serve):
    link = "https://shop.example/a"
    creatives = [
        {"size": "1x1", "html": '<a href="${CLICK_URL}">Sale</a>', "click_url": link},
        {"size": "1x1", "image_url": "https://cdn.example/a.png"},
    ]
    client = await serve(contracts=[contract(creatives=creatives)])
    headers = (await token_holder(client)).headers
    path = "/dashboard/contracts/a/preview?creative="
    framed = await client.call("GET", path + "a-1", headers)
    assert framed.data.endswith(f'<a href="{link}">Sale</a>'.encode())
    policy = framed.headers["Content-Security-Policy"]
    assert policy.startswith("sandbox ")
    assert "allow-same-origin" not in policy
    for other in ("a-2", "a-3"):
        assert (await client.call("GET", path + other, headers)).status == 404
    assert await client.events() == []
