"""The host name for creatives serves only their frame."""

import re

from tests.support.servers import AUTH, slot


async def test_the_creative_origin_serves_the_frame_and_nothing_else(serve):
    server = {"public_url": "https://ads.example", "creative_origin": "https://frames.example"}
    client = await serve(
        server=server
        | {"cors_origins": ["*"], "sample_page": True, "trusted_proxies": ["127.0.0.1"]}
    )
    assert (await client.decide())["frame_url"] == "https://frames.example/v1/frame"
    assert (await client.call("GET", "/v1/frame")).status == 404
    there = {"Host": "Frames.example.:443", "X-Forwarded-Host": "ads.example", **AUTH}
    assert (
        "frame-ancestors https://ads.example *"
        in (await client.call("GET", "/v1/frame", there)).headers["Content-Security-Policy"]
    )
    for path, methods in client.server._router.routes.items():
        for method in methods if path != "/v1/frame" else ():
            response = await client.call(method, re.sub(r"\{\w+\}", "a", path), there)
            assert (response.status, "only the frame" in response.data["error"]) == (404, True)
    asking = {"Origin": "https://frames.example"}
    assert (
        await client.call("POST", "/v1/decisions", asking, json={"slots": [slot()]})
    ).status == 403
