"""Every term of a contract survives the form."""

from tests.support.console import token_holder
from tests.support.contracts import EVERY_KIND, contract

SHARED = {
    "advertiser": "acme",
    "category": "cars",
    "start": "2026-07-01T00:00:00+02:00",
    "end": "2026-12-01T09:30:00+01:00",
    "timezone": "Europe/Vienna",
    "dayparts": [{"days": ["sat", "sun"], "start": "08:00", "end": "22:00"}, {"days": ["mon"]}],
    "targeting": {"place": ["Graz, Styria", "a=b"], "odd != key": ["!x"]},
    "exclude": {"section": ["obituaries"]},
    "frequency_cap": {"impressions": 3, "seconds": 7200},
    "creatives": EVERY_KIND,
}
RULES = [{"targeting": {"a": ["b"]}, "cpm": 0}, {"targeting": {}, "multiplier": 1.5}]
PRICES = [
    {"impressions": 10**9, "cpm": 0.000001, "shortfall_cpm": 1, "hard_cap": True, "pacing": "even"},
    {"impressions": 5, "cpc": 0.4, "click_rate": 0.0007, "value_rules": RULES},
    {"share_of_voice": 0.07, "flat_fee": 1200.5, "roadblock": True},
]


async def test_every_term_survives_the_form(serve):
    client = await serve(timezone="Europe/Vienna")
    admin = await token_holder(client)
    for name, price in zip("abc", PRICES, strict=True):
        terms = SHARED | price
        await client.ok("POST", "/v1/contracts", json={"id": name, **terms})
        shown = await (await admin.open(f"/new?copy={name}")).submit(do="preview")
        assert len(shown.tree.xpath("//*[@class='preview']")) == len(EVERY_KIND)
        assert (await admin.send("GET", (await shown.submit()).location)).status == 200
        copy = await client.ok("GET", f"/v1/contracts/{name}-copy")
        assert {key: copy[key] for key in terms} == terms
    covered = {"id", "status", *SHARED, *(key for price in PRICES for key in price)}
    assert covered == set((await client.node.contracts.get("a")).contract.__struct_fields__)


async def test_a_list_left_out_for_the_form_is_kept(serve):
    client = await serve()
    rules = [{"targeting": {"k": [str(n)]}, "cpm": n} for n in range(101)]
    await client.ok("POST", "/v1/contracts", json=contract(value_rules=rules))
    await (await (await token_holder(client)).open("/contracts/a")).submit(cpm="7")
    stored = await client.ok("GET", "/v1/contracts/a")
    assert (stored["cpm"], stored["value_rules"]) == (7, rules)
