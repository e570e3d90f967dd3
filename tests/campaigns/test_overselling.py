"""Sponsorships whose shares add up to more than there is."""

from adserver import Config
from adserver.campaigns.overselling import oversold
from adserver.inputs.validation import convert
from tests.support.contracts import TEN_DAYS, sponsorship
from tests.support.servers import NOON, sign_in


def test_only_shares_that_can_meet_are_added_up():
    def warnings(*terms):
        return oversold(convert({"contracts": terms}, Config).contracts, NOON)

    north, south = (sponsorship(k, 0.6, targeting={"region": k}) for k in ("north", "south"))
    assert warnings(north, south, sponsorship("all", 0.4)) == []
    for apart in (
        {"start": "2026-03-12T12:00:00Z"},
        {"creatives": [{"size": "1x1", "html": "x"}]},
        {"exclude": {"region": "north"}},
        {"status": "paused"},
        {"dayparts": [{"start": "12:00"}]},
    ):
        morning = north | TEN_DAYS | {"dayparts": [{"start": "06:00", "end": "12:00"}]}
        assert warnings(morning, sponsorship("all", 0.5, **apart)) == []
    (warning,) = warnings(north, sponsorship("all", 0.3), sponsorship("more", 0.2))
    assert "'all', 'more', 'north' could want 110.0%" in warning


async def test_overselling_is_pointed_out_when_saved(serve):
    client = await serve()
    assert "warnings" not in await client.ok("POST", "/v1/contracts", json=sponsorship("s", 0.7))
    saved = await client.ok("POST", "/v1/contracts", json=sponsorship("t", 0.5))
    assert "120.0%" in saved["warnings"][0]
    headers, csrf = await sign_in(client)
    form = {"id": "u", "share_of_voice": "0.6", "roadblock": "on", "size": "300x250", "html": "x"}
    await client.ok("POST", "/dashboard/new", headers, data=form | {"csrf": csrf})
    assert b"could want 130.0%" in await client.ok("GET", "/dashboard", headers)
