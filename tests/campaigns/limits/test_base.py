"""What every limit inherits: telling before an auction whose claim would be refused."""

from adserver.campaigns.contract import Contract
from adserver.campaigns.inventory import PageView, Slot
from adserver.campaigns.limits.base import Limit, LimitedPage
from adserver.core.claims import Claim
from tests.support.stores import booking, opened


class FiveEach(Limit):
    name = "five_each"

    def claim(self, contract, slot, price, page):
        return Claim(contract.id, 100, limit=5, total=f"sold/{contract.id}")


async def test_a_limit_is_reached_by_its_meter_and_its_total_together(sqlite_store):
    limit = FiveEach({at: Contract(name, 9, cpm=1) for at, name in enumerate("abcd")}, None)
    page = LimitedPage(PageView([Slot("top")]), 0.0, None)
    held = [Claim(name, 100, amount=n) for name, n in {"a": 5, "b": 3, "c": 3, "d": 5}.items()]
    async with opened(sqlite_store) as store:
        await store.commit([booking(claims=held)], 0)
        reached = await limit.reached(0b0111, page, store, {"sold/b": 1, "sold/c": 2})
    assert reached == 0b0101  # `a` and `c`. `d` is full too, but was not eligible.
