"""The page that writes an ad tag."""

import lxml.etree

from tests.support.console import token_holder
from tests.support.contracts import EVERY_KIND, FILE, contract


async def test_the_address_written_for_a_player_gets_a_targeted_video(serve):
    video = contract(creatives=[EVERY_KIND[2]], targeting={"section": "a&b"})
    client = await serve(contracts=[video])
    admin = await token_holder(client)
    page = await admin.open("/tag?kind=video&slot=pre&max_duration=30&labels=section%3Da%26b")
    vast = lxml.etree.fromstring(await client.ok("GET", page.tree.findtext(".//pre"), {}))
    assert vast.findtext(".//{*}MediaFile").strip() == FILE["url"]
    for event in ("Impression", "Tracking[@event='complete']"):
        await client.ok("GET", vast.findtext(".//{*}" + event).strip(), {})
    report = await admin.open("/report?by=deal&then=creative")
    assert report.tree.xpath("//td[@data-label='Video complete']/text()") == ["1", "1"]
    assert "played to the end 1 time" in (await admin.open("/contracts/a/delivery")).text
    assert "sizes" in (await admin.open("/tag?kind=banner&slot=top&sizes=big")).errors
