"""The limit on a body that states no length."""


async def test_a_body_without_a_length_is_limited_too(serve):
    async def chunks():
        for _ in range(5):
            yield b" " * 100_000

    assert (await (await serve()).call("POST", "/v1/decisions", data=chunks())).status == 413
