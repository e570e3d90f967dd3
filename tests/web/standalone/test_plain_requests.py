"""Which requests are plain enough for the fast path."""

import pytest

from adserver.web.standalone.plain_requests import PlainRequests

PLAIN = b"POST /a?b HTTP/1.1\r\nHost: ads\r\nContent-Length: 2\r\n\r\n{}"


def with_header(line):
    return PLAIN.replace(b"Host: ads", b"Host: ads\r\n" + line)


def test_a_whole_request_is_read():
    request = PlainRequests().read(PLAIN)
    assert (request.method, request.target, request.body) == ("POST", "/a?b", b"{}")
    assert request.headers["host"] == "ads"


@pytest.mark.parametrize(
    "data",
    [
        PLAIN * 2,
        PLAIN[:-1],
        PLAIN.replace(b"1.1", b"1.0"),
        PLAIN.replace(b"Host: ads\r\n", b""),
        with_header(b"host: other"),
        with_header(b"Connection: close"),
        with_header(b"Expect: 100-continue"),
        with_header(b"X: \xc3\xa9"),
        with_header(b"X: a "),
        pytest.param(with_header(b"X: " + b"x" * 8190), id="large"),
    ],
)
def test_anything_unusual_is_left_to_aiohttp(data):
    assert PlainRequests().read(data) is None


def test_a_body_that_looks_like_a_request_is_not_one_but_the_next_request_is():
    requests = PlainRequests()
    head = b"POST / HTTP/1.1\r\nHost: ads\r\nContent-Length: %d\r\n\r\n" % len(PLAIN)
    assert [requests.read(head), requests.read(PLAIN)] == [None, None]
    assert requests.read(PLAIN).target == "/a?b"
