"""The console, as it is used in a browser."""

import sys

from playwright.async_api import expect

from adserver.cli import main
from tests.browser.publisher import PRYING, in_the_browsers_loop
from tests.support.console import PASSWORD, picture, token_holder
from tests.support.contracts import contract
from tests.support.processes import Daemon, free_port
from tests.support.servers import TOKEN, running

pytestmark = in_the_browsers_loop


async def press(page, name):
    async with page.expect_navigation():
        await page.get_by_role("button", name=name, exact=True).click()


async def test_from_init_to_the_advertisers_statement(page, tmp_path):
    assert main(["init", str(tmp_path)]) == 0
    config, port = tmp_path / "adserver.toml", free_port()
    text = config.read_text()
    config.write_text(
        text.replace("# country_header", "country_header").replace("# trusted_", "trusted_")
    )
    serve = sys.executable, "-m", "adserver", "serve", "--config", config, "--port", port
    async with Daemon(tmp_path, port, "env", "-u", "ADSERVER_TOKEN", *serve) as server:
        reader = await page.context.new_page()

        async def visit(country, slot):
            """The page with the tag that the console wrote, as seen from that country."""
            await reader.set_extra_http_headers({"CF-IPCountry": country})
            await reader.goto(server.url + "/healthz")
            await reader.set_content(tags[slot])
            await expect(reader.locator("iframe")).to_be_visible()
            return reader.locator("[data-ad-slot]")

        await page.goto(server.url)
        await page.get_by_label("Token").fill((tmp_path / "adserver.token").read_text().strip())
        await press(page, "Sign in")
        await page.get_by_role("link", name="Users").click()
        await page.get_by_label("Name").fill("al")
        await page.get_by_label("Password").fill(PASSWORD)
        await page.get_by_label("Role").select_option("advertiser")
        await page.get_by_label("Advertiser").fill("acme")
        await press(page, "Add user")

        await page.get_by_role("link", name="Ad tag").click()
        tags = {}
        for slot, size in (("side", "300x250"), ("top", "728x90")):
            await page.get_by_label("Slot", exact=True).fill(slot)
            await page.get_by_label("Sizes").fill(size)
            await press(page, "Write the tag")
            tags[slot] = await page.locator("pre").inner_text()
        await expect(await visit("AT", "side")).to_have_attribute("data-ad-source", "house")

        await page.get_by_role("link", name="Contracts").click()
        await page.get_by_role("link", name="New contract").click()
        terms = {"Name": "spring", "Advertiser": "acme", "Impressions": "1,000", "CPM": "2500"}
        for label, text in terms.items():
            await page.get_by_label(label, exact=True).fill(text)
        await page.locator("summary", has_text="country").first.click()
        await page.get_by_role("group", name="Show only on: country").get_by_label("AT").check()
        for at, size in enumerate([(300, 250), (728, 90)]):
            file = {"name": "ad.png", "mimeType": "image/png", "buffer": picture(*size)}
            await page.get_by_label("Upload an image").nth(at).set_input_files(file)
            await page.get_by_label("Click address").nth(at).fill(f"{server.url}/healthz?ad={at}")
            await press(page, "Add a banner")
        await expect(page.locator(".preview img").last).to_have_js_property("naturalWidth", 728)
        await page.get_by_label("CPM", exact=True).press("Enter")
        await expect(page.get_by_role("status")).to_have_text("Saved.")

        await expect(await visit("DE", "side")).to_have_attribute("data-ad-source", "house")
        for slot, width in (("side", 300), ("top", 728), ("top", 728)):
            async with reader.expect_response("**/v1/impression*/**"):
                image = (await visit("AT", slot)).frame_locator("iframe").locator("img")
            await expect(image).to_have_js_property("naturalWidth", width)
        async with page.context.expect_page() as landing:
            await image.click()
        await expect(await landing.value).to_have_url(f"{server.url}/healthz?ad=1")

        await page.bring_to_front()
        await page.reload()
        results = page.locator(".creatives :is([data-label=Impressions], [data-label=Clicks])")
        await expect(results).to_have_text(["1", "0", "2", "1"])
        await press(page, "Sign out")
        await page.get_by_label("Name").fill("al")
        await page.get_by_label("Password").fill(PASSWORD)
        await press(page, "Sign in")
        await page.get_by_role("link", name="Statements").click()
        line = page.locator(".statement [data-label]")
        await expect(line).to_have_text(["3", "1", "3impressions", "2,500.00for 1,000", "7.50"])
        await expect(page.locator(".total")).to_have_text("Total 7.50 USD")


async def test_a_preview_runs_its_script_and_cannot_reach_the_console(page, sqlite_store):
    async with running({"store": sqlite_store}) as client:
        await page.goto(client.url + "/dashboard")
        await page.get_by_label("Token").fill(TOKEN)
        await press(page, "Sign in")
        await page.goto(client.url + "/dashboard/new")
        await page.get_by_text("HTML or an agency's tag").click()
        fields = {"Name": "a", "Impressions": "5", "CPM": "1", "Size": "300x250", "HTML": PRYING}
        for label, text in fields.items():
            await page.get_by_label(label, exact=True).fill(text)
        await press(page, "Upload and preview")
        result = page.frame_locator("iframe").locator("#result")
        await page.get_by_role("button", name="Run its scripts").click()
        await expect(result).to_have_text("blocked,blocked,blocked,blocked")
        await press(page, "Save")
        await page.locator("iframe").scroll_into_view_if_needed()
        await expect(result).to_have_text("blocked,blocked,blocked,blocked")


async def test_the_tag_written_for_a_native_slot_shows_the_ad(page, sqlite_store):
    native = contract(
        creatives=[{"native": {"title": "Ten harbours"}}], targeting={"k": "it's <b>"}
    )
    async with running({"store": sqlite_store, "contracts": [native]}) as client:
        admin = await token_holder(client)
        written = await admin.open("/tag?kind=native&slot=feed&labels=k%3Dit's <b>")
        await page.goto(client.url + "/healthz")
        await page.set_content(written.tree.findtext(".//pre"))
        await expect(page.locator("[data-ad-slot] h3")).to_have_text("Ten harbours")
