"""Read VAST as a player would, and check it against IAB's schema."""

import re
from functools import cache

import pytest
from lxml import etree

from tests.support.contracts import FILE, contract
from tests.support.processes import data_folder


def video_contract(id="a", impressions=10, cpm=4.0, video=None, **terms):
    video = {"duration": 15, "files": [FILE]} | (video or {})
    creatives = [{"video": video, "click_url": "https://shop.example/a"}]
    return contract(id, impressions, cpm, **{"creatives": creatives, **terms})


def inline(duration="00:00:15", file='type="video/mp4"', linear="", more=""):
    return (
        '<VAST version="2.0"><Ad><InLine><Impression>https://dsp.example/i?p=${AUCTION_PRICE}'
        f"</Impression><Creatives><Creative><Linear {linear}><Duration>{duration}</Duration>{more}"
        f"<MediaFiles><MediaFile {file}>https://dsp.example/v</MediaFile></MediaFiles>"
        "</Linear></Creative></Creatives></InLine></Ad></VAST>"
    )


class Vast:
    def __init__(self, text):
        self.text = text if isinstance(text, str) else text.decode()
        self.root = etree.fromstring(self.text.encode())

    def all(self, tag):
        return self.root.findall(f".//{{*}}{tag}")

    def texts(self, tag):
        return [element.text for element in self.all(tag)]

    def validate(self):
        _schema().assertValid(etree.fromstring(re.sub(r"\[[A-Z_]+\]", "1", self.text).encode()))


@cache
def _schema():
    return etree.XMLSchema(etree.parse(data_folder() / "vast" / "vast_4.2.xsd"))


BOTH_MODES = pytest.mark.parametrize("count_on", ["decision", "render"])


async def ask_vast(client, query="", headers=None):
    return Vast(await client.ok("GET", f"/v1/vast?slot=pre&{query}", headers or {}))


async def fetch(client, *urls):
    for url in urls:
        if url.startswith(client.url):
            await client.ok("GET", url.replace("[ERRORCODE]", "405"), {})


def titles(document):
    return document.texts("AdTitle")
