"""The ads that the mock's bidders show. Their trackers lead back to the mock."""

import json
from collections.abc import Mapping
from html import escape
from typing import Any
from urllib.parse import urlencode

from exchange_mock.settings import Settings

IMAGE = (
    '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 1200 627">'
    '<rect width="1200" height="627" fill="#0d9488"/></svg>'
)
_STYLE = (
    "display:flex;flex-wrap:wrap;gap:2px 12px;place-content:center;align-items:baseline;"
    "background:linear-gradient(120deg,#0d9488,#134e4a);color:#fff;font:14px system-ui,sans-serif"
)
_PLAYBACK = "start", "firstQuartile", "midpoint", "thirdQuartile", "complete"
_TEXTS = {"1": "Bidder {}", "2": "This ad won on the mock exchange.", "12": "Learn more"}


def markup(about: Mapping[str, str], origin: str, settings: Settings) -> tuple[str, str]:
    """The ad that a bid's query describes, and its media type. Raises ValueError for no ad."""
    seat = about.get("seat", "")
    if "dur" in about:
        if settings.vast == "wrapper":
            return _wrapper(seat, int(about["dur"]), origin), "application/xml"
        return inline(seat, int(about["dur"]), origin, settings), "application/xml"
    if "assets" in about:
        return _native(seat, about["assets"], origin), "application/json"

    width = int(about.get("w", ""))
    height = int(about.get("h", ""))
    return (
        f'<div style="width:{width}px;height:{height}px;{_STYLE}">'
        f'<b style="font-size:22px">Bidder {escape(seat)}</b>won on the mock exchange</div>'
    ), "text/html"


def inline(seat: str, duration: int, origin: str, settings: Settings) -> str:
    """A VAST 3.0 InLine document for a bidder's video of `duration` seconds."""
    events = "".join(
        f'<Tracking event="{event}">{escape(_tracker(origin, seat, event))}</Tracking>'
        for event in _PLAYBACK
    )
    media_type = "video/webm" if settings.video_url.endswith(".webm") else "video/mp4"
    return (
        f'<VAST version="3.0"><Ad id="{escape(seat)}"><InLine><AdSystem>exchange-mock</AdSystem>'
        f"<AdTitle>Bidder {escape(seat)}</AdTitle>"
        f"<Impression>{escape(_tracker(origin, seat, 'impression'))}</Impression>"
        "<Creatives><Creative><Linear>"
        f"<Duration>{duration // 3600:02}:{duration // 60 % 60:02}:{duration % 60:02}</Duration>"
        f"<TrackingEvents>{events}</TrackingEvents>"
        f"<VideoClicks><ClickThrough>{escape(_tracker(origin, seat, 'landing'))}</ClickThrough>"
        f'</VideoClicks><MediaFiles><MediaFile delivery="progressive" type="{media_type}" '
        f'width="640" height="360">{escape(settings.video_url)}</MediaFile></MediaFiles>'
        "</Linear></Creative></Creatives></InLine></Ad></VAST>"
    )


def _wrapper(seat: str, duration: int, origin: str) -> str:
    inner = f"{origin}/vast?{urlencode({'seat': seat, 'dur': duration})}"
    return (
        f'<VAST version="2.0"><Ad id="{escape(seat)}"><Wrapper><AdSystem>exchange-mock</AdSystem>'
        f"<VASTAdTagURI>{escape(inner)}</VASTAdTagURI>"
        f"<Impression>{escape(_tracker(origin, seat, 'wrapper'))}</Impression>"
        "<Creatives/></Wrapper></Ad></VAST>"
    )


def wanted_assets(request: str) -> str:
    """A native request's assets, as in "1.title.0 2.img.3". Raises ValueError for a bad one."""
    try:
        asked = json.loads(request)
        return " ".join(
            f"{int(asset['id'])}.{kind}.{int(asset[kind].get('type', 0))}"
            for asset in asked.get("native", asked)["assets"]
            for kind in ("title", "img", "data")
            if kind in asset
        )
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"native.request is not valid: {error!r}") from None


def _native(seat: str, wanted: str, origin: str) -> str:
    assets = []
    for number, kind, openrtb_type in (asset.split(".") for asset in wanted.split()):
        content: dict[str, Any] = {"value": _TEXTS.get(openrtb_type, "Mock").format(seat)}
        if kind == "title":
            content = {"text": f"An offer from {seat}"}
        elif kind == "img":
            content = {"url": f"{origin}/image.svg", "w": 1200, "h": 627}
        assets.append({"id": int(number), kind: content})

    link = {
        "url": _tracker(origin, seat, "landing"),
        "clicktrackers": [_tracker(origin, seat, "click")],
    }
    trackers = [
        {"event": event, "method": 1, "url": _tracker(origin, seat, name)}
        for event, name in ((1, "impression"), (2, "viewable"))
    ]
    return json.dumps({"ver": "1.2", "assets": assets, "link": link, "eventtrackers": trackers})


def _tracker(origin: str, seat: str, event: str) -> str:
    return f"{origin}/track/{event}?{urlencode({'seat': seat})}"
