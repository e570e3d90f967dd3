"""A refused request leaves nothing in memory."""

import gc

from adserver.web.http import HttpError


async def test_a_refused_body_leaves_nothing_behind(serve):
    client = await serve()
    for _ in range(20):
        assert (await client.call("POST", "/v1/decisions", data=b" " * 300_000)).status == 413
    gc.collect()
    assert sum(type(each) is HttpError for each in gc.get_objects()) <= 1
