"""Uploaded images are checked by their content."""

from tests.support.console import BASICS, picture, token_holder
from tests.support.servers import running


async def test_uploads_are_checked_by_content_and_outlive_a_restart(store):
    async with running({"store": store}) as client:
        form = await (await token_holder(client)).open("/new")
        for content, size, field, cause in (
            (b"<svg onload='alert(1)'/>", "", "upload", "not a PNG, JPEG"),
            (picture(300, 250, "BMP"), "", "upload", "not a PNG, JPEG"),
            (picture(300, 250)[:-200], "", "upload", "damaged"),
            (picture(4097, 1), "", "upload", "4,096 pixels"),
            (picture(300, 250) + bytes(2 << 20), "", "upload", "the limit is 2,048 kB"),
            (picture(300, 251), "300x250", "size", "300x251 pixels"),
        ):
            refused = await form.submit(
                BASICS | {"creatives-0-upload": content, "creatives-0-size": size}
            )
            assert cause in refused.errors[f"creatives-0-{field}"]
        sharp = picture(600, 500, "JPEG")
        await form.submit(BASICS | {"creatives-0-upload": sharp, "creatives-0-size": "300x250"})
        path = (await client.ad())["html"].split('"')[1].removeprefix(client.url)
    async with running({"store": store}) as client:
        served = await client.call("GET", path, {})
        assert (served.data, served.content_type) == (sharp, "image/jpeg")
        assert "max-age=31536000" in served.headers["Cache-Control"]
        assert (await client.call("GET", path.replace("600", "601"), {})).status == 404
