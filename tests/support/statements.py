"""Trade on a running server, and read the advertiser's statements."""

from datetime import UTC, datetime

from tests.support.servers import slot


def at(month, day, hour=12):
    return datetime(2026, month, day, hour, tzinfo=UTC).timestamp()


async def create(client, terms):
    terms = {key: value for key, value in terms.items() if value is not None}
    await client.ok("POST", "/v1/contracts", json=terms)


async def show(client, times, clicks=0, **more):
    for turn in range(times):
        ad = await client.ad(slot(**more))
        await client.ok("GET", ad["impression_url"], {})
        if turn < clicks:
            await client.ok("GET", ad["click_url"], {})


async def statement(client, month, advertiser="acme"):
    query = {"advertiser": advertiser, "month": f"2026-{month:02}"}
    return await client.ok("GET", "/v1/report/statement", params=query)


async def billed(client, month, advertiser="acme"):
    found = await statement(client, month, advertiser)
    assert round(100 * found["total"]) == sum(round(100 * x["amount"]) for x in found["lines"])
    return [(x["kind"], x["quantity"], x["rate"], x["amount"]) for x in found["lines"]]
