"""The ad server as one object, which the plugin, the ASGI middleware and the command all run."""

import asyncio
import os
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager, suppress
from os import PathLike
from typing import Any, Self

import msgspec

from adserver.campaigns.inventory import PageView, Slot
from adserver.config import Config, load_config
from adserver.config.loading import is_blank, keep_fixed_keys, reload_config
from adserver.core.fields import Labels
from adserver.errors import AdServerError, ConfigError, ConflictError, InvalidInputError
from adserver.inputs.validation import convert
from adserver.node import detector_for, in_background, running_node
from adserver.serving.ads import Decision
from adserver.visitors.consent import Privacy
from adserver.web.http import Request
from adserver.web.router import Router
from adserver.web.users.directory import UserDirectory


class AdServer:
    """An ad server: one node and its HTTP routes, made from a configuration or its file.

    Runs inside `async with`. `token` defaults to ADSERVER_TOKEN; `clock` gives epoch seconds.

    `_router` and `_read_from` are for this package's adapters and command, and are not public.
    """

    def __init__(
        self,
        config: Config | str | PathLike[str],
        *,
        token: str | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._path: str | PathLike[str] | None = None
        self._is_file_blank = False
        self._config = config if isinstance(config, Config) else load_config(config)
        if not isinstance(config, Config):
            self._read_from(config)

        token = os.environ.get("ADSERVER_TOKEN", "") if token is None else token
        self._router = Router(self._config.server, token.strip() or None)
        self._clock = clock
        self._running = AsyncExitStack()
        self._reloading = asyncio.Lock()

    @property
    def config(self) -> Config:
        """The configuration in force."""
        return self._config

    async def __aenter__(self) -> Self:
        """Start. If it fails or is cancelled, all is closed again."""
        async with AsyncExitStack() as stack:
            # Files are read first, so that a bad one leaves the store as it was.
            if mqtt := self._config.mqtt:
                from adserver.ledger.mqtt.connection import tls_context
                from adserver.ledger.mqtt.publisher import Publisher

                tls = await asyncio.to_thread(tls_context, mqtt)

            with self._conflicts_as_config_errors():
                starting = running_node(self._config, self._clock, blank=self._is_file_blank)
                node = await stack.enter_async_context(starting)
            if mqtt:
                publisher = Publisher(mqtt, tls, node.context.ledger, node.reports.states)
                await stack.enter_async_context(in_background(publisher.run()))

            directory = UserDirectory(node.context.ledger, node.change_log)
            await directory.sync()
            self._router.attach(node, directory)
            stack.callback(self._router.detach)
            self._running = stack.pop_all()
        return self

    async def __aexit__(self, *exception: object) -> None:
        """Stop, after sending what can be sent soon. If cancelled, that goes on to its end."""
        await _run_to_completion(self._running.aclose())

    async def decide(
        self,
        slots: Sequence[Slot],
        *,
        targeting: Labels | None = None,
        user: str | None = None,
        url: str | None = None,
        privacy: Privacy | None = None,
    ) -> Decision:
        """Decide a page view outside any HTTP request. In a handler, use its `Ads` instead.

        It is never refused for overload. Cancelling it is as for `Ads.decide`.
        """
        router = self._router
        view = _checked_view(slots, targeting, user, url, privacy)
        visitor = router.callers.visitor(Request("GET", {}, None, "http", router.prefix))
        return await router.node.decisions.decide(view, visitor, may_refuse=False)

    async def report(self) -> dict[str, Any]:
        """Revenue and delivery so far, as from `GET /v1/report`. Cancelling it changes nothing."""
        return await self._router.node.reports.report()

    async def reload(self) -> None:
        """Read the configuration file again. On ConfigError, nothing has changed.

        If cancelled, it goes on to its end, so that no file is half in force.
        """
        await _run_to_completion(self._reload())

    async def _reload(self) -> None:
        if self._path is None:
            raise ConfigError("this server was not started from a file")
        async with self._reloading:
            config = await asyncio.to_thread(reload_config, self._path)
            detector = await detector_for(keep_fixed_keys(config, self._config))
            with self._conflicts_as_config_errors():
                await self._router.node.configure(config, detector)
            self._config = self._router.node.context.config

    def _read_from(self, path: str | PathLike[str]) -> None:
        """Note the file that the configuration came from, for `reload`."""
        self._path = path
        self._is_file_blank = False
        if not self._config.contracts:
            with suppress(ConfigError):  # A worker's file may have changed since it was read.
                self._is_file_blank = is_blank(path)

    @contextmanager
    def _conflicts_as_config_errors(self) -> Iterator[None]:
        try:
            yield
        except ConflictError as error:
            raise ConfigError(f"{self._path or 'configuration'}: {error}") from None


class Ads:
    """The ad server for one visitor, whose address, browser and privacy headers it passes on."""

    def __init__(self, router: Router, request: Request) -> None:
        self._router = router
        self._request = request

    async def decide(
        self,
        slots: Sequence[Slot],
        *,
        targeting: Labels | None = None,
        user: str | None = None,
        url: str | None = None,
        privacy: Privacy | None = None,
    ) -> Decision:
        """Decide and book one page view. Raises InvalidInputError or StoreError.

        Cancelled during the auction, it books nothing, and bidders hear that they lost. Cancelled
        while the store writes, the page is booked and billed as if the call had returned.
        """
        router = self._router
        view = _checked_view(slots, targeting, user, url, privacy)
        visitor = router.callers.visitor(self._request)
        return await router.node.decisions.decide(view, visitor, may_refuse=True)


def _checked_view(
    slots: Sequence[Slot],
    targeting: Labels | None,
    user: str | None,
    url: str | None,
    privacy: Privacy | None,
) -> PageView:
    """A page view from a caller's arguments, validated as one that came over HTTP would be."""
    given = PageView(slots, dict(targeting or {}), user=user, url=url, privacy=privacy)
    try:
        plain = msgspec.to_builtins(given)
        msgspec.json.encode(plain)  # Refuses lone surrogates.
        return convert(plain, PageView)
    except (TypeError, UnicodeEncodeError) as error:
        raise InvalidInputError("", str(error)) from None


async def _run_to_completion(work: Coroutine[object, object, None]) -> None:
    """Run the work to its end, even if the caller is cancelled.

    A first cancellation waits for the work, and is then passed on. A second one cuts it.
    """
    task = asyncio.create_task(work)
    try:
        await asyncio.shield(task)
    except asyncio.CancelledError:
        with suppress(AdServerError):
            await task
        raise
