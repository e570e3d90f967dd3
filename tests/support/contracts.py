"""Contracts, creatives and flights that several tests use."""


def contract(id="a", impressions=10, cpm=4.0, **terms):
    creative = {"size": "300x250", "html": f"<p>{id}</p>", "click_url": "https://shop.example/a"}
    return {"id": id, "impressions": impressions, "cpm": cpm, "creatives": [creative], **terms}


def contracts_for(goals, rivals=None, **terms):
    return [contract(a, n, advertiser=(rivals or {}).get(a), **terms) for a, n in goals.items()]


FILE = {"url": "https://cdn.example/a.mp4", "type": "video/mp4", "width": 640, "height": 360}
SHOP = "https://shop.example/a?b=1&c=2"
LINK = "https://shop.example/a"
EVERY_KIND = [
    {
        "size": "300x250",
        "html": "<p>one</p>\n<p>two</p>",
        "click_url": LINK,
        "weight": 3,
        "id": "x",
    },
    {"size": "728x90", "image_url": "https://cdn.example/a.png", "alt": "A sale"},
    {"video": {"duration": 15.5, "files": [FILE, FILE | {"bitrate": 900}], "skip_after": 0}},
    {"video": {"duration": 30, "vast_url": "https://agency.example/vast"}},
    {"native": dict.fromkeys(("title", "body", "sponsor", "cta"), "Hi") | {"icon_url": LINK}},
]
TEN_HOURS = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-02T22:00:00Z"}
TEN_DAYS = {"start": "2026-03-02T12:00:00Z", "end": "2026-03-12T12:00:00Z"}
CONTRACT_TOML = '[[contracts]]\nid = "café"\nimpressions = 5\ncpm = 4\n'
CREATIVE_TOML = CONTRACT_TOML + '[[contracts.creatives]]\nhtml = """a\nb"""\n'


def creative(html, size="300x250", **more):
    return {"size": size, "html": html, "click_url": f"https://shop.example/{html}", **more}


def showing(html, **creative):
    return contract(creatives=[{"size": "300x250", "html": html, **creative}])


def wanting(**conditions):
    return [contract(name, 99, targeting=condition) for name, condition in conditions.items()]


def sponsorship(id="s", share=0.25, fee=100.0, **terms):
    creatives = contract(id)["creatives"]
    return {"id": id, "share_of_voice": share, "flat_fee": fee, "creatives": creatives, **terms}
