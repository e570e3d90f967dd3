"""Forecasts for a running server: one at a time, in a process of their own, within a time limit.

A thread would share the interpreter's lock with decisions, and could not be stopped.
"""

import asyncio
import logging
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from time import monotonic
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from adserver.analysis.forecasts.contracts import draft_flight
from adserver.analysis.forecasts.inventory import SeenInventory, seen_in
from adserver.analysis.forecasts.request import ForecastJob, ForecastRequest
from adserver.campaigns.contract import Contract, contracts_in
from adserver.errors import ConflictError, OverloadedError
from adserver.ledger.ledger import Ledger
from adserver.serving.sampling import TrafficSampler

log = logging.getLogger(__name__)
T = TypeVar("T")

TIME_LIMIT_SECONDS = 30.0  # The wait in the queue included.
MOST_WAITING = 4
_FRESH_SECONDS = 60
# The worker imports this very package, wherever the host application found it.
_WORKER = (
    "import sys; sys.path = sys.argv[1:]; "
    "from adserver.analysis.forecasts.worker import main; main()"
)


class ForecastService:
    """A node's forecasts, made from its contracts, its books and its traffic sample.

    A forecast raises ConflictError with too little history, and OverloadedError when too many wait
    or it takes too long. Cancelling one stops its work, and changes nothing.
    """

    def __init__(self, ledger: Ledger, sampler: TrafficSampler) -> None:
        self._ledger = ledger
        self._sampler = sampler
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._worker: asyncio.subprocess.Process | None = None
        self._cache: dict[str, tuple[float, object, Any]] = {}  # Time, version and value.

    async def for_draft(self, draft: Contract) -> dict[str, Any]:
        """The forecast for a contract that is not yet signed, beside those that are."""
        draft_flight(draft, self._ledger.clock())  # Refuses a flight that cannot be forecast.
        return await self._in_turn(lambda: self._ask(draft))

    async def of_running(self) -> dict[str, Any]:
        """The forecast for the signed contracts alone.

        May be a minute old, unless a contract has changed.
        """
        await self._ledger.sync()
        version = self._ledger.contracts.version
        if known := self._cached("running", version):
            return dict(known)
        answer = await self._in_turn(lambda: self._ask(None))
        self._cache["running"] = monotonic(), version, answer
        return dict(answer)

    async def labels_seen(self) -> dict[str, list[tuple[str, float]]]:
        """The commonest labels in the sample by key, each with its share of all slots."""
        return (await self._seen()).labels

    async def slots_seen(self) -> dict[str, list[str]]:
        """The commonest slots in the sample by name, each with its sizes."""
        return (await self._seen()).slots

    async def stop(self) -> None:
        """Kill the worker process, if one is running, and wait for it to end."""
        if worker := self._worker:
            with suppress(ProcessLookupError):
                worker.kill()
            await worker.wait()

    def _cached(self, name: str, version: object = None) -> Any:
        then, old_version, value = self._cache.get(name, (0, None, None))
        return value if monotonic() < then + _FRESH_SECONDS and version == old_version else None

    async def _seen(self) -> SeenInventory:
        seen: SeenInventory | None = self._cached("seen")
        if not seen or len(seen.slots) == 0:
            documents = await self._sampler.documents(self._ledger.clock())
            most = self._sampler.config.sample.pages_per_hour
            seen = await asyncio.to_thread(seen_in, documents, most)
            if len(documents) > 24:  # A young sample is quick to read, and changes fast.
                self._cache["seen"] = monotonic(), None, seen
        return seen

    async def _in_turn(self, work: Callable[[], Awaitable[T]]) -> T:
        if self._waiting > MOST_WAITING:
            raise OverloadedError("too many forecasts are waiting")
        self._waiting += 1
        try:
            async with asyncio.timeout(TIME_LIMIT_SECONDS), self._turn:
                return await work()
        except TimeoutError:
            raise OverloadedError(
                f"the forecast took over {TIME_LIMIT_SECONDS:g} seconds"
            ) from None
        finally:
            self._waiting -= 1

    async def _ask(self, draft: Contract | None) -> dict[str, Any]:
        ledger = self._ledger
        config = self._sampler.config
        now = self._ledger.clock()
        if not config.sample.enabled:
            raise ConflictError("there is no history to forecast from, as sample.enabled is false")

        await ledger.sync()
        documents = await self._sampler.documents(now)
        books = ledger.engine.books
        if not documents:
            raise ConflictError("too little history: no page view has been served lately")
        catalog = books.catalog
        delivered = books.delivered.astype(int).tolist()

        def job() -> bytes:
            request = ForecastRequest.from_config(config, now, draft)
            request.contracts = list(map(_without_markup, contracts_in(catalog)))
            request.delivered = dict(zip(catalog.position, delivered, strict=True))
            amendments = catalog.schedule.amendments
            request.amendments = dict(zip(catalog.position, amendments, strict=True))
            return msgspec.json.encode(
                ForecastJob(request, documents, config.sample.pages_per_hour)
            )

        encoded = await asyncio.to_thread(job)
        answer: dict[str, Any] = msgspec.json.decode(await self._run_worker(encoded))
        if "error" in answer:
            raise ConflictError(answer["error"])
        return answer

    async def _run_worker(self, job: bytes) -> bytes:
        pipe = asyncio.subprocess.PIPE
        worker = await asyncio.create_subprocess_exec(
            sys.executable, "-c", _WORKER, *map(str, sys.path), stdin=pipe, stdout=pipe, stderr=pipe
        )
        self._worker = worker
        try:
            answer, errors = await worker.communicate(job)
        finally:
            await asyncio.shield(self.stop())
            self._worker = None
        if worker.returncode:
            log.error("a forecast failed: %s", errors.decode(errors="replace")[-2000:])
            raise OverloadedError("the forecast could not be made; the log has the cause")
        return answer


def _without_markup(contract: Contract) -> Contract:
    creatives = [replace(c, html="-") if c.html else c for c in contract.creatives]
    return replace(contract, creatives=creatives)
