"""One Chromium for all tests, and a page and a publisher for each."""

from contextlib import AsyncExitStack

import pytest_asyncio
from playwright.async_api import async_playwright, expect

from tests.browser.publisher import publishing
from tests.support.processes import program

expect.set_options(timeout=20_000)

LOOPBACK_ONLY = (
    "MAP *.test 127.0.0.1, MAP *.localhost 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
)


@pytest_asyncio.fixture(scope="session", loop_scope="session")
async def browser():
    path = program("chromium", "chromium-browser", "google-chrome")
    arguments = [f"--host-resolver-rules={LOOPBACK_ONLY}", "--no-proxy-server"]
    async with async_playwright() as playwright:
        chromium = await playwright.chromium.launch(executable_path=path, args=arguments)
        yield chromium
        await chromium.close()


@pytest_asyncio.fixture(loop_scope="session")
async def page(browser):
    async with await browser.new_context(viewport={"width": 1280, "height": 720}) as context:
        yield await context.new_page()


@pytest_asyncio.fixture(loop_scope="session")
async def publish(page, sqlite_store):
    """Starts a publisher's site and its ad server, and fails the test if the page throws."""
    errors = []
    page.on("pageerror", errors.append)
    async with AsyncExitStack() as stack:

        async def start(*contracts, **config):
            config = {"store": sqlite_store, "contracts": contracts, **config}
            return await stack.enter_async_context(publishing(page, config))

        yield start
        await page.context.close()
    assert errors == []
