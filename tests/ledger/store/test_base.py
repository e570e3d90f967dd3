"""What every store has to do."""

import pytest

from adserver.core.changes import Changes
from adserver.core.claims import Claim
from adserver.errors import StoreError
from adserver.ledger.store.base import Entry
from tests.support.stores import booking, opened, runs


async def test_what_was_committed_is_there_after_reopening(store):
    async with opened(store) as first:
        for start in range(0, 5000, 50):  # Enough to leave both folded sums and a tail.
            await first.commit([booking(n % 700) for n in range(start, start + 50)], 0)
        await first.put_documents("learned", {"x": b"\0\xff"})
        assert await first.rollups("day/0", "day/1") == {"day/1": {"n": 5000}}
    async with opened(store) as second:
        assert list(runs(second.snapshot).items()) == [(v, 7 + (v < 100)) for v in range(700)]
        assert second.snapshot.totals == {"n": 5000}
        assert (second.secret, await second.document("learned", "x")) == (first.secret, b"\0\xff")
        assert await second.rollups("day/2", "day/3") == {}


async def test_sums_are_read_in_pages_while_commits_go_on(store, monkeypatch):
    monkeypatch.setattr("adserver.ledger.store.base.SUMS_AT_ONCE", 64)
    old = {f"é\t{n},😀": n - 300 for n in range(900)} | {"huge": 2**62}
    new = {f"é\t{n},😀": 7 for n in range(850, 1000)} | {"huge": 2**62}
    expected = {name: old.get(name, 0) + new.get(name, 0) for name in old | new}
    async with opened(store) as db:
        await db.commit([Entry(Changes(rollups={"day/1": old, "hour/1": {"n": 1}}))], 0)
        await db.commit([Entry(Changes(rollups={"day/1": new, "day/3": {"n": 3}}), [b"{}"])], 0)
        assert await db.periods("day/", "day/~") == ["day/1", "day/3"]
        assert await db.amounts(["day/1", "day/2"], list(new)[:2]) == [[557, 558], [0, 0]]
        pages = []
        async for page in db.pages("day/1"):
            pages.append(page)
            if len(pages) == 3:
                await db.prune(0, keep_unpublished=False)  # SQLite folds its journal.
        assert max(map(len, pages)) < 300
        found = {name: amount for page in pages for name, amount in page.items()}
        assert found == pytest.approx(expected, rel=1e-14)


async def test_a_refused_entry_leaves_no_trace(store):
    once, other, capped = (
        Claim("once", 100, limit=1),
        Claim("other", 100),
        Claim("x", 0, 3, 0, total="n"),
    )
    async with opened(store) as db:
        entries = [
            booking(1, [once]),
            booking(2, [other, once]),
            *(booking(3, [capped]) for _ in "123"),
        ]
        assert (await db.commit(entries, 0)).refused == [None, 1, None, None, 0]
        assert await db.meters(["once", "other"], 99) == [1, 0]
        assert (await db.commit([booking(4, [once])], 100)).refused == [None]  # It has expired.
        assert runs(await db.load()) == {1: 1, 3: 2, 4: 1}
        assert await db.backlog() == 4


async def test_sums_are_exact_and_outlast_64_bits(store):
    async with opened(store) as db:
        for amount in (2**60 + 1, 2):
            await db.commit([Entry(Changes(totals={"exact": amount, "huge": 2**62}), [b"{}"])], 0)
            await db.load()
        await db.commit([Entry(Changes(totals={"huge": 2**62}), [b"{}"])], 0)
        assert (await db.load()).totals == {"exact": 2**60 + 3, "huge": pytest.approx(3 * 2**62)}


async def test_pruning_spares_what_is_recent_or_unpublished(store):
    async def kept():
        return [batch.position for batch in await db.events(0, 99)]

    async with opened(store | {"retention_days": 1}) as db:
        for day in range(4):
            await db.commit([booking(), booking()], day * 86_400)
        await db.mark_published(2)
        await db.prune(3.5 * 86_400, keep_unpublished=True)
        assert (await kept(), await db.lead_publishing(), await db.backlog()) == ([4, 6, 8], 2, 6)
        await db.prune(3.5 * 86_400, keep_unpublished=False)
        assert (await kept(), await db.backlog()) == ([8], 2)
        await db.prune(9 * 86_400, keep_unpublished=False)
        assert runs(await db.load()) == {5: 8}
        await db.commit([booking()], 0)
        assert await kept() == [9]


async def test_an_edit_from_a_stale_version_is_refused(store):
    async with opened(store) as db:
        assert await db.put_documents("any kind", {"a": b"first", "b": b"gone"}, 0)
        assert not await db.put_documents("any kind", {"a": b"second"}, 0)
        assert await db.put_documents("any kind", {"b": None}, 1)
        assert await db.documents("any kind") == (2, {"a": b"first"})
        assert await db.documents("another") == (0, {})
        assert (await db.commit([], 0)).versions["any kind"] == 2


async def test_a_store_keeps_its_currency(store):
    async with opened(store):
        pass
    with pytest.raises(StoreError, match="books in USD"):
        async with opened(store, "EUR"):
            pass
