"""What a page's winners have to claim, and visitors' pseudonyms."""

from adserver.campaigns.inventory import PageView, Slot
from adserver.campaigns.limits.base import LimitedPage
from adserver.campaigns.limits.combined import Limits, Viewers
from adserver.core.quote import Award
from tests.support.contracts import contract
from tests.support.engine import catalog_of


def test_a_winner_claims_each_of_its_limits_once_a_page():
    cap = {"impressions": 3, "seconds": 60}
    catalog = catalog_of(contract("both", 7, hard_cap=True, frequency_cap=cap), contract("free"))
    both, free = catalog.contracts
    awards = [Award(contract=both), Award(contract=free), Award(), Award(contract=both)]
    page = LimitedPage(PageView([Slot(name) for name in "1234"]), 1000.0, "viewer/v/")
    claims = Limits(catalog).claims(awards, page)
    assert sorted((each.contract_id, each.limit_name, each.claim.limit) for each in claims) == [
        ("both", "frequency_cap", 3),
        ("both", "hard_cap", 7),
    ]


def test_a_pseudonym_depends_on_the_user_and_the_stores_secret():
    family = Viewers(b"one").family_of("reader")
    assert "reader" not in family
    assert Viewers(b"one").family_of("reader") == family
    assert Viewers(b"one").family_of("another") != family
    assert Viewers(b"two").family_of("reader") != family
    assert Viewers(b"one").family_of("") is None
