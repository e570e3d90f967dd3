"""`adserver serve`: the aiohttp plugin on an application of its own, behind the fast path."""

import argparse
import asyncio
import gc
import logging
import os
import resource
import signal
from contextlib import AsyncExitStack, suppress

import uvloop
from aiohttp import web

from adserver.cli.arguments import Commands, add_command, whole_number
from adserver.cli.init import use_token_file
from adserver.config import load_config
from adserver.errors import AdServerError, ConfigError
from adserver.web.aiohttp_plugin import setup
from adserver.web.server import AdServer
from adserver.web.standalone.fast_path import FastPath, FastPathProtocol, SlowPathObserver
from adserver.web.standalone.listener import Acceptor, listening_sockets
from adserver.web.standalone.workers import Supervisor, config_from_supervisor, stop_with_parent

log = logging.getLogger(__name__)

_DRAIN_SECONDS = 30
_OBJECTS_BETWEEN_COLLECTIONS = 20_000  # More than the requests in flight usually hold.


def add_commands(commands: Commands) -> None:
    """Add `serve` to the command line."""
    parser = add_command(commands, "serve", serve)
    parser.add_argument(
        "--port", type=whole_number(0, 65_535), metavar="N", help="overrides the file"
    )
    parser.add_argument(
        "--workers",
        type=whole_number(1, 256),
        default=1,
        metavar="N",
        help="processes; needs Redis",
    )
    parser.add_argument("--worker-of", type=int, help=argparse.SUPPRESS)


def serve(arguments: argparse.Namespace) -> None:
    """Run the ad server. SIGHUP reloads the file; SIGTERM drains and stops."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is something to reload.
    path = arguments.config
    parent = arguments.worker_of
    config = config_from_supervisor() if parent else load_config(path)
    port = config.server.port if arguments.port is None else arguments.port

    if arguments.workers > 1 and config.store.sqlite_path:
        raise ConfigError(f"{path}: store.url: --workers needs redis://, not SQLite")
    if not parent:
        use_token_file(path)
        port = _free_port(config.server.host, port)
        if not os.environ.get("ADSERVER_TOKEN", "").strip():
            log.warning("ADSERVER_TOKEN is not set, so only users and API keys can sign in")
    if arguments.workers > 1:
        return Supervisor(path, config, port).run(arguments.workers)

    server = AdServer(config)
    server._read_from(path)
    with suppress(ValueError, OSError):  # Each auction in flight takes two sockets.
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    return uvloop.run(_serve(server, port, parent))


def _free_port(host: str, port: int) -> int:
    """The port to serve on, checked to be free. For 0, the system picks one.

    This fails before the start, which would write this file's contracts to the store.
    """
    try:
        with listening_sockets(host, port, shared=False) as (probe, *_):
            return int(probe.getsockname()[1])
    except OSError as error:
        raise _cannot_listen(host, port, error) from None


def _cannot_listen(host: str, port: int, error: OSError) -> ConfigError:
    return ConfigError(f"cannot listen on {host}:{port}: {error.strerror}")


async def _serve(server: AdServer, port: int, parent: int | None) -> None:
    """Serve until SIGINT or SIGTERM, reloading at each SIGHUP, and then drain."""
    app = web.Application()
    setup(app, server, prefix="")
    app.router.add_route("*", "/{anything:.*}", _no_such_route)

    signals: asyncio.Queue[int] = asyncio.Queue()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    if parent:
        stop_with_parent(parent)

    runner = web.AppRunner(app, access_log_class=SlowPathObserver, shutdown_timeout=_DRAIN_SECONDS)
    await runner.setup()
    try:
        handler = runner.server
        host = server.config.server.host
        fast_path = FastPath(server._router)
        assert handler

        def protocol() -> FastPathProtocol:
            return FastPathProtocol(handler(), fast_path)

        async with AsyncExitStack() as listening:
            listening.push_async_callback(fast_path.drain, _DRAIN_SECONDS)
            try:
                sockets = listening.enter_context(
                    listening_sockets(host, port, shared=bool(parent))
                )
            except OSError as error:
                raise _cannot_listen(host, port, error) from None
            for listener in sockets:
                listening.push_async_callback(Acceptor(listener, protocol).stop)

            gc.freeze()  # What was loaded stays, so the collector need not walk it again.
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
            log.info("serving on http://%s:%d", host, port)
            while await signals.get() == signal.SIGHUP:
                await _reload(server)
    finally:
        await runner.cleanup()


async def _reload(server: AdServer) -> None:
    """Reload the configuration. If that fails, log why and keep the old one."""
    gc.disable()  # Collecting amid the objects of a large file would hold up every request.
    try:
        await server.reload()
        log.info("configuration reloaded")
    except AdServerError as error:
        log.error("%s; the configuration from before stays in force", error)
    finally:
        gc.freeze()
        gc.enable()


async def _no_such_route(request: web.Request) -> web.Response:
    """Redirect `/` and `/dashboard/` to the console, and answer anything else with 404."""
    if request.path in ("/", "/dashboard/"):
        raise web.HTTPFound("dashboard" if request.path == "/" else "../dashboard")
    return web.json_response({"error": "no such route; see /openapi.json"}, status=404)
