"""The privacy rules: when a visitor's key may be used, and what exchanges are told of them."""

import socket
from typing import Any

from msgspec import Struct

from adserver.visitors.consent import Privacy, refuses
from adserver.visitors.detection import Detected
from adserver.visitors.visitor import Device, Visitor

NO_DEVICE = Device()
_NO_SIGNALS = Privacy()
_MAPPED_IPV4 = bytes(10) + b"\xff\xff"


class VisitorFields(Struct, frozen=True, gc=False):
    """A bid request's `device`, `regs` and `user` objects, holding only what privacy allows."""

    device: dict[str, Any]
    regs: dict[str, Any] | None = None
    user: dict[str, Any] | None = None
    secure: bool = False


def usable_user(
    user: str | None, signals: Privacy | None, *, opted_out: bool = False
) -> str | None:
    """The visitor's key, or None where it may not be used. The server and replay both ask here."""
    return None if not user or is_protected(signals, opted_out=opted_out) else user


def is_protected(signals: Privacy | None, *, opted_out: bool = False) -> bool:
    """Whether the visitor has refused to be followed. `opted_out` is the browser's own headers."""
    if signals:
        return bool(opted_out or signals.gpc or signals.dnt or signals.coppa or refuses(signals))
    return opted_out


def visitor_fields(
    visitor: Visitor,
    browser: Device,
    privacy: Privacy | None,
    page_url: str | None,
    detected: Detected | None,
) -> VisitorFields:
    """What exchanges are told of a visitor."""
    signals = privacy or _NO_SIGNALS
    gpc = visitor.gpc or signals.gpc
    opted_out = bool(gpc or visitor.dnt or signals.dnt)

    device: dict[str, Any] = truncated_address(browser.ip) if browser.ip else {}
    if browser.ua:
        device["ua"] = browser.ua
    if detected:
        device |= detected.for_exchanges(protected=is_protected(privacy, opted_out=opted_out))
    if opted_out:
        device["dnt"] = 1
        device["lmt"] = 1

    regs: dict[str, Any] = {"ext": {"gpc": "1"}} if gpc else {}
    if privacy:
        given = {
            "gdpr": None if signals.gdpr is None else int(signals.gdpr),
            "coppa": 1 if signals.coppa else None,
            "us_privacy": signals.us_privacy,
            "gpp": signals.gpp,
            "gpp_sid": signals.gpp_sid or None,
        }
        regs |= {name: value for name, value in given.items() if value is not None}

    user = {"consent": signals.consent} if signals.consent else None
    secure = (page_url or visitor.base_url).startswith("https:")
    return VisitorFields(device, regs or None, user, secure)


def shared_device(browser: Device) -> Device:
    """As much of the browser as a bid request tells, for a billing notice."""
    address = truncated_address(browser.ip or "")
    network = next(iter(address.values()), None)
    return Device(network, browser.ua)


def truncated_address(ip: str) -> dict[str, Any]:
    """The /24 or /48 network under its OpenRTB name; empty for what is no address."""
    try:
        packed = socket.inet_pton(socket.AF_INET6 if ":" in ip else socket.AF_INET, ip)
    except (OSError, ValueError):
        return {}
    packed = packed.removeprefix(_MAPPED_IPV4)
    if len(packed) == 4:
        return {"ip": socket.inet_ntoa(packed[:3] + b"\0")}
    return {"ipv6": socket.inet_ntop(socket.AF_INET6, packed[:6] + bytes(10))}
