"""See every billing notice from the outbox to its exchange.

A notice enters the outbox in its sale's commit, and leaves it in the commit that counts it as
billed or given up. In between, one node holds a lease on it. So only a node that dies, or loses
the store, between calling the URL and that commit can cause a second call.
"""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from time import monotonic

from adserver.config.schema import ANY_PUBLIC_HOST, OutgoingConfig
from adserver.core.money import to_currency
from adserver.demand.exchange import Exchange
from adserver.demand.http.connection import HttpFailure
from adserver.demand.notice_hosts import NoticeHosts, why_refused
from adserver.demand.notices import NoticeSender, OutgoingNotice
from adserver.errors import StoreError
from adserver.ledger import billing_notices
from adserver.ledger.billing_notices import BillingNotice, Stage
from adserver.ledger.ledger import Ledger
from adserver.ledger.pending_entry import PendingEntry
from adserver.ledger.sale import Sale
from adserver.ledger.store import base
from adserver.ledger.tokens import TokenCipher
from adserver.visitors.visitor import Device

log = logging.getLogger(__name__)

DRAIN_SECONDS = 10.0

_MOST_HELD = 20_000  # The rest wait in the store alone.
_TAKEN_AT_ONCE = 500
# Rounds of recording results, looking for due letters and renewing, for each length of a lease.
_ROUNDS = 100
_TAKES = 20
_RENEWALS = 5


class BillingOutbox:
    def __init__(self, ledger: Ledger, notices: NoticeSender) -> None:
        self.exchanges: Mapping[str, Exchange] = {}
        self.patience: float = OutgoingConfig().billing_retry_seconds
        self._ledger = ledger
        self._notices = notices
        self._seal = TokenCipher(ledger.store.secret, "bill")  # A bill tells of a visitor.
        self._leases: dict[str, float] = {}  # For each bill in hand, when its lease may end.
        self._closed: dict[str, tuple[Stage, BillingNotice]] = {}
        self._put_off: dict[str, tuple[float, str | None]] = {}
        self._recording = asyncio.Lock()
        self._taking = True

    def enter(self, sale: Sale, pending: PendingEntry, now: float, device: Device) -> None:
        url = sale.billing_url or ""
        price = int(sale.price)
        bill = BillingNotice(sale.name, url, sale.permit, price, now, device.ip, device.ua)
        pending.entry.outbox_items[sale.id] = self._seal.encrypt(bill)
        billing_notices.count(
            self._ledger.engine.books, pending.entry.changes, "entered", sale.name, price
        )
        lease = monotonic() + base.LEASE_SECONDS
        pending.then(partial(self._entered, sale.id, bill, lease))

    async def run(self) -> None:
        """Runs until cancelled. Call `finish` before that."""
        taken_at = 0.0
        renewed_at = 0.0
        while True:
            await asyncio.sleep(base.LEASE_SECONDS / _ROUNDS)
            with suppress(StoreError):
                self._ledger.require_healthy()
                await self.record_results()
                if monotonic() - renewed_at > base.LEASE_SECONDS / _RENEWALS:
                    renewed_at = monotonic()
                    await self._renew()
                if monotonic() - taken_at > base.LEASE_SECONDS / _TAKES:
                    taken_at = monotonic()
                    await self._take_due()

    async def record_results(self) -> None:
        """Store what became of the notices that were called. If cancelled, `run` does it."""
        async with self._recording:
            if self._closed and not await self._retire(dict(self._closed)):
                # One was retired elsewhere, or by a commit whose reply was lost.
                singly = [self._retire({name: end}) for name, end in self._closed.items()]
                await asyncio.gather(*singly)
            if put_off := dict(self._put_off):
                await self._ledger.store.postpone_outbox(put_off)
                for name in put_off:
                    del self._put_off[name], self._leases[name]

    async def finish(self) -> None:
        """Send what can be sent soon, and hand the rest back to the store."""
        self._taking = False
        await self._notices.drain(DRAIN_SECONDS)
        for name in self._leases.keys() - self._closed.keys():
            self._put_off.setdefault(name, (0.0, None))
        try:
            await self.record_results()
        except StoreError:
            if self._closed:
                log.error(
                    "%d billing notices are not marked as sent, and may repeat", len(self._closed)
                )
        waiting = billing_notices.by_stage(self._ledger.stored_totals)["waiting"]
        if waiting["impressions"]:
            log.warning("%d billing notices, for %s, wait in the store", *waiting.values())

    def _entered(self, name: str, bill: BillingNotice, lease: float, stored: bool) -> None:
        # What is learned only after a failure is learned late, and left to whoever takes it.
        if stored and not self._ledger.failure:
            self._send(name, bill, lease)

    def _send(self, name: str, bill: BillingNotice, lease: float) -> None:
        if name in self._leases or len(self._leases) >= _MOST_HELD or not self._taking:
            return
        self._leases[name] = lease
        hosts = self._hosts(bill)
        permit = bill.permit or hosts.permit(bill.url)  # Older impression URLs carry none.
        if not permit:
            self._attempted(name, bill, HttpFailure("forbidden", why_refused(bill.url)))
            return

        def done(failure: HttpFailure | None) -> None:
            bill.url = notice.url
            bill.permit = notice.permit
            self._attempted(name, bill, failure)

        wanted = partial(self._is_still_ours, name)
        notice = OutgoingNotice(bill.url, permit, hosts, done, bill.headers, wanted)
        if not self._notices.send(notice, billing=True):
            del self._leases[name]

    def _hosts(self, bill: BillingNotice) -> NoticeHosts:
        if exchange := self.exchanges.get(bill.exchange):
            return exchange.hosts
        if bill.permit == "listed":
            return NoticeHosts(bill.url)
        return NoticeHosts("", [ANY_PUBLIC_HOST] if bill.permit else [])

    def _is_still_ours(self, name: str) -> bool:
        if monotonic() < self._leases[name]:
            return True
        del self._leases[name]
        return False

    def _attempted(self, name: str, bill: BillingNotice, failure: HttpFailure | None) -> None:
        if exchange := self.exchanges.get(bill.exchange):
            exchange.note_notice(failure, "billing")
        bill.attempts += 1
        if failure is None:
            self._closed[name] = "billed", bill
            return
        wait = bill.next_wait(self._ledger.clock(), self.patience)
        if wait is None or failure.kind == "forbidden":
            self._closed[name] = "given_up", bill
        else:
            self._put_off[name] = wait, self._seal.encrypt(bill)

    async def _retire(self, closed: dict[str, tuple[Stage, BillingNotice]]) -> bool:
        pending = self._ledger.post(retired=list(closed))
        ended: defaultdict[tuple[Stage, str], list[int]] = defaultdict(list)
        for stage, bill in closed.values():
            ended[stage, bill.exchange].append(bill.price)
        for (stage, exchange), prices in ended.items():
            billing_notices.count(
                self._ledger.engine.books, pending.entry.changes, stage, exchange, *prices
            )
        stored = await pending.commit_outcome() is None
        if stored or len(closed) == 1:
            for name in closed:
                self._closed.pop(name, None)
                self._leases.pop(name, None)
        if stored and (lost := [b.price for stage, b in closed.values() if stage == "given_up"]):
            log.error("gave up %d billing notices, for %s", len(lost), to_currency(sum(lost)))
        return stored

    async def _renew(self) -> None:
        async with self._recording:
            started = monotonic()
            lease = base.LEASE_SECONDS
            if ending := [n for n, end in self._leases.items() if end < started + lease * 0.7]:
                await self._ledger.store.postpone_outbox(dict.fromkeys(ending, (lease, None)))
                for name in ending:
                    if self._leases.get(name, 0) > monotonic():  # Else another node may have it.
                        self._leases[name] = started + lease

    async def _take_due(self) -> None:
        # Under the lock, so that none is retired between being taken and being looked at.
        async with self._recording:
            room = min(_TAKEN_AT_ONCE, _MOST_HELD - len(self._leases))
            lease = monotonic() + base.LEASE_SECONDS
            if self._taking and room > 0:
                for name, text in (await self._ledger.store.lease_outbox(room)).items():
                    if bill := self._seal.decrypt(text, BillingNotice):
                        self._send(name, bill, lease)
