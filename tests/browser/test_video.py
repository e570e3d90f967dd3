"""Fluid Player plays what /v1/vast gives it, from another origin."""

from collections import Counter

import pytest
import pytest_asyncio
from aiohttp import web

from tests.browser.publisher import in_the_browsers_loop, settles
from tests.support.servers import eventually, exchange, listening
from tests.support.vast import video_contract

pytestmark = in_the_browsers_loop

# Chromium records the clip itself, so that no media file need be kept.
RECORD = """async (milliseconds) => {
  const canvas = Object.assign(document.createElement("canvas"), {width: 64, height: 36});
  const paint = () => canvas.getContext("2d").fillRect(Math.random() * 64, 0, 1, 36);
  const timer = setInterval(paint, 40);
  const recorder = new MediaRecorder(canvas.captureStream(), {mimeType: "video/mp4"});
  recorder.onstart = () => setTimeout(() => recorder.stop(), milliseconds);
  recorder.start();
  const {data} = await new Promise((resolve) => (recorder.ondataavailable = resolve));
  clearInterval(timer);
  return [...new Uint8Array(await data.arrayBuffer())];
}"""
PLAYER = """<video id="v" muted width="320" height="180"><source src="%s" type="video/mp4"></video>
<script src="player.js"></script><script>player = fluidPlayer("v", {
  layoutControls: {mute: true},
  vastOptions: {
    adList: [{roll: "preRoll", vastTag: "%s"}],
    vastTimeout: 20000,
    vastAdvanced: {vastVideoEndedCallback: () => events.push("ended")},
  },
})</script>"""
PLAYED = "start", "first_quartile", "midpoint", "third_quartile", "complete"


@pytest_asyncio.fixture(scope="module", loop_scope="session")
async def clip_url(browser):
    async with await browser.new_context() as context:
        clip = bytes(await (await context.new_page()).evaluate(RECORD, 4200))

    async def serve(request):
        headers = {"Access-Control-Allow-Origin": "*"}
        return web.Response(body=clip, content_type="video/mp4", headers=headers)

    app = web.Application()
    app.router.add_get("/clip.mp4", serve)
    async with listening(app) as url:
        yield url + "/clip.mp4"


@pytest.mark.parametrize("source", ["contract", "exchange"])
async def test_an_ad_plays_to_its_end_and_each_event_counts_once(
    mock_exchange, publish, page, clip_url, source
):
    mock_exchange.configure(vast="wrapper", video_url=clip_url)
    mock_exchange.bids["pre"] = 9.0 if source == "exchange" else None
    file = {"url": clip_url, "type": "video/mp4", "width": 64, "height": 36}
    site = await publish(
        video_contract(video={"duration": 4, "files": [file]}),
        exchanges=[exchange(mock_exchange)],
        count_on="decision",
    )
    await site.use("player.js")
    await site.open(PLAYER % (clip_url, f"{site.ads_url}/v1/vast?slot=pre&max_duration=4"))
    await page.evaluate("player.play()")
    await site.becomes("events", ["ended"])

    async def counted():
        events = await site.client.events()
        return Counter(e.get("event", e["type"]) for e in events if e.get("source") == source)

    await settles(counted, dict.fromkeys(("impression", *PLAYED), 1))
    assert (await site.client.report())["revenue"] == (0.009 if source == "exchange" else 0.004)
    if source == "exchange":
        theirs = "wrapper impression start firstQuartile midpoint thirdQuartile complete"
        await eventually(lambda: sorted(mock_exchange.tracked) == sorted(theirs.split()))
        assert [notice.kind for notice in mock_exchange.notices] == ["win", "billing"]
