"""XML helpers that read untrusted VAST and write VAST 4.2. Nothing that it names is fetched."""

import re
from collections.abc import Sequence
from html import escape
from xml.etree.ElementTree import Element, ParseError, SubElement

from defusedxml.ElementTree import fromstring

MAX_CHARACTERS = 256 * 1024
MAX_TAGS = 2500
MAX_DEPTH = 24

_OPENING = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<VAST version="4.2" xmlns="http://www.iab.com/VAST">'
)
_CLOSING = "</VAST>\n"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CLOCK = re.compile(r"(?:([0-9]{1,2}):)?([0-9]{1,2}):([0-9]{1,4}(?:\.[0-9]+)?)")


def cost(text: str) -> int:
    """Roughly how many tags a text has to parse, with eight attributes or references as one."""
    return text.count("<") + (text.count("=") + text.count("&")) // 8


def parse(text: str) -> Element | None:
    """A document's `VAST` element, without namespaces. None for anything else, or with a DTD."""
    try:
        root: Element = fromstring(text.lstrip("\ufeff \t\r\n"), forbid_dtd=True)
    except (ParseError, ValueError):
        return None

    level = [root]
    for _ in range(MAX_DEPTH):
        for element in level:
            element.tag = element.tag.rpartition("}")[2]
            element.attrib = {k: v for k, v in element.attrib.items() if not k.startswith("{")}
        level = [child for element in level for child in element]
    return root if root.tag == "VAST" and not level else None


def add(parent: Element, tag: str, text: str | None = None, /, **attributes: object) -> Element:
    """Append a child element and return it. Attributes that are None are left out."""
    child = SubElement(parent, tag, {k: str(v) for k, v in attributes.items() if v is not None})
    child.text = text
    return child


def within(parent: Element, tag: str) -> Element:
    """The child of that name, which is made if there is none."""
    child = parent.find(tag)
    return add(parent, tag) if child is None else child


def seconds_of(clock: str | None) -> float | None:
    """The seconds in a VAST time such as "00:00:30.5", or None if it is not one."""
    found = _CLOCK.fullmatch((clock or "").strip())
    if not found:
        return None
    hours, minutes, seconds = found.groups()
    return int(hours or 0) * 3600 + int(minutes) * 60 + float(seconds)


def clock_of(seconds: float) -> str:
    """Seconds as a VAST time, such as "00:00:30" or "00:00:30.500"."""
    whole, milliseconds = divmod(round(seconds * 1000), 1000)
    clock = f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
    return f"{clock}.{milliseconds:03}" if milliseconds else clock


def document(ad: Element) -> str:
    """The text of a VAST 4.2 document that holds one `Ad`."""
    return _OPENING + _NOT_XML.sub("", _written(ad)) + _CLOSING


def joined(documents: Sequence[str], *, as_break: bool) -> str:
    """One document with the ads of several that `document` wrote. `as_break` numbers them."""
    ads = [text.removeprefix(_OPENING).removesuffix(_CLOSING) for text in documents]
    if as_break:
        ads = [ad.replace("<Ad", f'<Ad sequence="{n}"', 1) for n, ad in enumerate(ads, 1)]
    return _OPENING + "".join(ads) + _CLOSING


def _written(element: Element) -> str:
    """An element as text, with the CDATA that ElementTree cannot write and some players expect."""
    attributes = "".join(f' {name}="{escape(value)}"' for name, value in element.items())
    text = _NOT_XML.sub("", element.text or "").strip()
    if text and element.tag != "Duration":
        text = f"<![CDATA[{text.replace(']]>', ']]]]><![CDATA[>')}]]>"
    children = "".join(map(_written, element))
    return f"<{element.tag}{attributes}>{text}{children}</{element.tag}>"
