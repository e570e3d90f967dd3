"""Meters expire, add up in families, and are pruned."""

from adserver.core.claims import Claim
from adserver.ledger.store.sqlite import meters
from adserver.ledger.store.sqlite.meters import Meters


def add(db, now, *claims):
    some = Meters(db, [claim.key for claim in claims], now)
    for claim in claims:
        some.add(claim)
    some.write()


def read(db, name, now):
    return Meters(db, [name], now).read(name)


def test_a_meter_ends_when_its_first_claim_said_and_is_never_negative(db):
    add(db, 0, Claim("m", 100))
    add(db, 50, Claim("m", 150))
    assert (read(db, "m", 99), read(db, "m", 100)) == (2, 0)
    add(db, 100, Claim("m", 200))
    assert read(db, "m", 199) == 1
    add(db, 100, Claim("m", 200, amount=-5))
    assert read(db, "m", 100) == 0


def test_a_family_is_its_live_members(db):
    add(db, 0, Claim("f/a", 100, amount=3), Claim("f/b", 200), Claim("f0/a", 200))
    assert (read(db, "f/", 99), read(db, "f/", 100)) == (4, 1)
    assert meters.members(db, [("f/", 0, 2), ("g/", 0, 1)]) == {"f/": {"a": 3}, "g/": {}}
    assert meters.prune(db, 100, 10) == 1
    assert read(db, "f/", 0) == 1
