"""Traces in JSON Lines."""

import json

from tests.support.traces import EXPECTED


def test_json_lines_read_the_same(read_rows):
    lines = [
        json.dumps(
            {
                "time": time,
                "targeting": targeting,
                "slots": [{"id": s[0], "sizes": s, "bid": bid, "values": v} for s, bid, v in slots],
            }
        )
        for time, targeting, slots in EXPECTED
    ]
    assert read_rows(("\r\n\r\n".join(lines)).encode("utf-8-sig")) == EXPECTED
