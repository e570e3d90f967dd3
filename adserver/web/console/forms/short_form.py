"""The short contract form for scripts: the main terms, and one creative's unprefixed fields."""

from multidict import MultiDict

MARK = "whole-form"  # The console's own form always sends it.

_TERMS = (
    *("id", "advertiser", "category", "impressions", "cpm", "shortfall_cpm", "share_of_voice"),
    *("flat_fee", "start", "end", "pacing", "targeting", "hard_cap", "roadblock", "shown"),
)
_CREATIVE = "size", "html", "image_url", "click_url"


def to_whole_form(posted: MultiDict[str], current: MultiDict[str]) -> MultiDict[str]:
    """The whole form, with the `current` text in each field that the short one lacks."""
    fields = current.copy()
    fields.popall("targeting_ticks", None)
    fields.update({name: posted.get(name, "") for name in _TERMS})

    if "html" in posted or "image_url" in posted:
        fields.update({"creatives-0-html": "", "creatives-0-image_url": ""})
    fields.update({f"creatives-0-{name}": posted[name] for name in _CREATIVE if name in posted})
    return fields
