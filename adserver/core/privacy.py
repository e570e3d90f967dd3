"""When a visitor's key may be used. The server and replay both ask here."""

from adserver.core.consent import refuses
from adserver.core.page import PageView


def usable_user(view: PageView, *, opted_out: bool = False) -> str | None:
    return None if not view.user or is_protected(view, opted_out=opted_out) else view.user


def is_protected(view: PageView, *, opted_out: bool = False) -> bool:
    """`opted_out` is for what the browser's own headers say."""
    if signals := view.privacy:
        return bool(opted_out or signals.gpc or signals.dnt or signals.coppa or refuses(signals))
    return opted_out
