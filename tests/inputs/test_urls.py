"""Every place takes the same URLs."""

from xml.etree.ElementTree import Element

import pytest

from adserver import InvalidInputError, NativeSlot, VideoSlot
from adserver.campaigns.creatives import Creative
from adserver.campaigns.formats import native, vast_ads, vast_schema
from adserver.inputs.urls import CALLABLE_URL, is_web_url, tidied_url
from adserver.inputs.validation import convert

GOOD = [
    "https://shop.example/sale?a=1#top",
    "HTTP://shop.example:8080",
    "https://bücher.example/größe",
    "https://例え.テスト/",
    "http://[::1]/",
]
BAD = [
    "https://shop .example/",
    "https://",
    "https:///sale",
    "https://shop.example:0/",
    "https://shop.example:99999/",
    "https://[::1/",
    "javascript:alert(1)",
    "shop.example/sale",
]


def as_click_url(url):
    try:
        return convert({"size": "1x1", "html": "x", "click_url": url}, Creative).click_url == url
    except InvalidInputError:
        return False


def after_a_click_macro(url):
    return Creative("1x1", f'<a href="${{CLICK_URL}}{url}">').landing_url() == url


def as_native_link(url):
    reply = f'{{"assets": [{{"title": {{"text": "t"}}}}], "link": {{"url": "{url}"}}}}'
    return not isinstance(native.ad_of_bid(reply, NativeSlot(), None), str)


def as_vast_tracker(url):
    tracker = Element("Impression")
    tracker.text = url
    return vast_schema.conforming(tracker) is not None


def as_vast_address(url):
    return not isinstance(vast_ads.ad_of_bid(url, VideoSlot()), str)


@pytest.mark.parametrize(
    "accepts",
    [
        is_web_url,
        as_click_url,
        after_a_click_macro,
        as_native_link,
        as_vast_tracker,
        as_vast_address,
    ],
)
def test_every_place_takes_the_same_urls(accepts):
    assert [url for url in GOOD + BAD if accepts(url)] == GOOD


@pytest.mark.parametrize(
    ("given", "read"),
    [
        (" //cdn.example/a.png\n", "https://cdn.example/a.png"),
        (
            "https://cdn.example/spring sale.mp4?a=b c",
            "https://cdn.example/spring%20sale.mp4?a=b%20c",
        ),
        ("https://cdn.example/a\n\t?b", "https://cdn.example/a?b"),
        ("https://cdn.example\\@other.example/", "https://cdn.example/@other.example/"),
        ("https://\\cdn.example/", None),
        ("https://cdn.example/\x00", None),
        (None, None),
    ],
)
def test_a_bidders_url_is_read_as_a_browser_would(given, read):
    assert tidied_url(given) == read


@pytest.mark.parametrize("url", ["https://bücher.example/", "https://me@shop.example/"])
def test_the_server_calls_only_plain_hosts(url):
    assert is_web_url(url)
    assert not CALLABLE_URL.fullmatch(url)


@pytest.mark.parametrize(
    ("link", "landing"),
    [
        ('"${CLICK_URL}https://shop.example/a b "', "https://shop.example/a%20b"),
        ("${CLICK_URL}https://shop.example/a class=b", "https://shop.example/a"),
        ("'${CLICK_URL}https%3A%2F%2Fshop.example%2Fa%20b'", "https://shop.example/a%20b"),
    ],
)
def test_a_space_in_a_tags_link_does_not_cut_it_short(link, landing):
    assert Creative("1x1", f"<a href={link}>").landing_url() == landing
