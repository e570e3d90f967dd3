"""The outbox, which sees every billing notice from its sale to its exchange.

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
_LEASED_AT_ONCE = 500

# How often each chore of `run` is done in the length of one lease.
_RECORDINGS_PER_LEASE = 100
_POLLS_PER_LEASE = 20
_RENEWALS_PER_LEASE = 5


class BillingOutbox:
    """This node's part of the outbox: it leases, sends, retries and retires billing notices."""

    def __init__(self, ledger: Ledger, notices: NoticeSender) -> None:
        self.exchanges: Mapping[str, Exchange] = {}
        self.patience: float = OutgoingConfig().billing_retry_seconds

        self._ledger = ledger
        self._sender = notices
        self._cipher = TokenCipher(ledger.store.secret, "bill")  # Notices tell of visitors.
        self._leases: dict[str, float] = {}  # For each notice in hand, when its lease may end.
        # Results that are not stored yet: notices to retire, and the wait and new text of others.
        self._finished: dict[str, tuple[Stage, BillingNotice]] = {}
        self._postponed: dict[str, tuple[float, str | None]] = {}
        self._recording = asyncio.Lock()
        self._leasing = True

    def enter(self, sale: Sale, pending: PendingEntry, now: float, device: Device) -> None:
        """Add a sale's billing notice to its entry, and send it once that is stored."""
        url = sale.billing_url or ""
        price = int(sale.price)
        notice = BillingNotice(sale.name, url, sale.permit, price, now, device.ip, device.ua)
        pending.entry.outbox_items[sale.id] = self._cipher.encrypt(notice)
        billing_notices.count(
            self._ledger.engine.books, pending.entry.changes, "entered", sale.name, price
        )
        lease = monotonic() + base.LEASE_SECONDS
        pending.then(partial(self._entered, sale.id, notice, lease))

    async def run(self) -> None:
        """Record results, renew leases and lease due notices, until cancelled.

        Call `finish` before cancelling it.
        """
        polled_at = 0.0
        renewed_at = 0.0
        while True:
            await asyncio.sleep(base.LEASE_SECONDS / _RECORDINGS_PER_LEASE)
            with suppress(StoreError):
                self._ledger.require_healthy()
                await self.record_results()
                if monotonic() - renewed_at > base.LEASE_SECONDS / _RENEWALS_PER_LEASE:
                    renewed_at = monotonic()
                    await self._renew()
                if monotonic() - polled_at > base.LEASE_SECONDS / _POLLS_PER_LEASE:
                    polled_at = monotonic()
                    await self._lease_due()

    async def record_results(self) -> None:
        """Store what became of the notices that were called. If cancelled, `run` does it."""
        async with self._recording:
            if self._finished and not await self._retire(dict(self._finished)):
                # One was retired elsewhere, or by a commit whose reply was lost.
                singly = [self._retire({name: end}) for name, end in self._finished.items()]
                await asyncio.gather(*singly)

            postponed = dict(self._postponed)
            if postponed:
                await self._ledger.store.postpone_outbox(postponed)
                for name in postponed:
                    del self._postponed[name]
                    del self._leases[name]

    async def finish(self) -> None:
        """Send what can be sent soon, and hand the rest back to the store."""
        self._leasing = False
        await self._sender.drain(DRAIN_SECONDS)
        for name in self._leases.keys() - self._finished.keys():
            self._postponed.setdefault(name, (0.0, None))
        try:
            await self.record_results()
        except StoreError:
            if self._finished:
                log.error(
                    "%d billing notices are not marked as sent, and may repeat", len(self._finished)
                )

        waiting = billing_notices.by_stage(self._ledger.stored_totals)["waiting"]
        if waiting["impressions"]:
            log.warning("%d billing notices, for %s, wait in the store", *waiting.values())

    def _entered(self, name: str, notice: BillingNotice, lease: float, stored: bool) -> None:
        # After a failed commit the outcome comes late, when the lease may have run out. The notice
        # then stays in the store, for whichever node leases it next.
        if stored and not self._ledger.failure:
            self._send(name, notice, lease)

    def _send(self, name: str, notice: BillingNotice, lease: float) -> None:
        """Hand a leased notice to the sender. Without room, it is left to a later lease."""
        if name in self._leases or len(self._leases) >= _MOST_HELD or not self._leasing:
            return
        self._leases[name] = lease

        hosts = self._hosts(notice)
        permit = notice.permit or hosts.permit(notice.url)  # Older impression URLs carry none.
        if not permit:
            self._attempted(name, notice, HttpFailure("forbidden", why_refused(notice.url)))
            return

        def done(failure: HttpFailure | None) -> None:
            notice.url = outgoing.url
            notice.permit = outgoing.permit
            self._attempted(name, notice, failure)

        wanted = partial(self._is_still_ours, name)
        outgoing = OutgoingNotice(notice.url, permit, hosts, done, notice.headers, wanted)
        if not self._sender.send(outgoing, billing=True):
            del self._leases[name]

    def _hosts(self, notice: BillingNotice) -> NoticeHosts:
        """The hosts that a notice may go to, also if its exchange is no longer configured."""
        if exchange := self.exchanges.get(notice.exchange):
            return exchange.hosts
        if notice.permit == "listed":
            return NoticeHosts(notice.url)
        return NoticeHosts("", [ANY_PUBLIC_HOST] if notice.permit else [])

    def _is_still_ours(self, name: str) -> bool:
        """Whether this node's lease on a notice holds. One that has run out is forgotten."""
        if monotonic() < self._leases[name]:
            return True
        del self._leases[name]
        return False

    def _attempted(self, name: str, notice: BillingNotice, failure: HttpFailure | None) -> None:
        """Note the result of one call, for `record_results` to store."""
        if exchange := self.exchanges.get(notice.exchange):
            exchange.note_notice(failure, "billing")

        notice.attempts += 1
        if failure is None:
            self._finished[name] = "billed", notice
            return

        wait = notice.next_wait(self._ledger.clock(), self.patience)
        if wait is None or failure.kind == "forbidden":
            self._finished[name] = "given_up", notice
        else:
            self._postponed[name] = wait, self._cipher.encrypt(notice)

    async def _retire(self, finished: dict[str, tuple[Stage, BillingNotice]]) -> bool:
        """Remove notices from the outbox and count them, in one entry. False if one was gone."""
        pending = self._ledger.new_entry(retired=list(finished))
        ended: defaultdict[tuple[Stage, str], list[int]] = defaultdict(list)
        for stage, notice in finished.values():
            ended[stage, notice.exchange].append(notice.price)
        for (stage, exchange), prices in ended.items():
            billing_notices.count(
                self._ledger.engine.books, pending.entry.changes, stage, exchange, *prices
            )

        stored = await pending.commit_outcome() is None
        if stored or len(finished) == 1:
            for name in finished:
                self._finished.pop(name, None)
                self._leases.pop(name, None)

        lost = [notice.price for stage, notice in finished.values() if stage == "given_up"]
        if stored and lost:
            log.error("gave up %d billing notices, for %s", len(lost), to_currency(sum(lost)))
        return stored

    async def _renew(self) -> None:
        """Extend the leases of which less than 70% is left."""
        async with self._recording:
            started = monotonic()
            lease = base.LEASE_SECONDS
            ending = [name for name, end in self._leases.items() if end < started + lease * 0.7]
            if ending:
                await self._ledger.store.postpone_outbox(dict.fromkeys(ending, (lease, None)))
                for name in ending:
                    if self._leases.get(name, 0) > monotonic():  # Else another node may have it.
                        self._leases[name] = started + lease

    async def _lease_due(self) -> None:
        """Lease the notices that are due in the store, and send them."""
        # Under the lock, so that none is retired between being taken and being looked at.
        async with self._recording:
            room = min(_LEASED_AT_ONCE, _MOST_HELD - len(self._leases))
            lease = monotonic() + base.LEASE_SECONDS
            if self._leasing and room > 0:
                leased = await self._ledger.store.lease_outbox(room)
                for name, text in leased.items():
                    if notice := self._cipher.decrypt(text, BillingNotice):
                        self._send(name, notice, lease)
