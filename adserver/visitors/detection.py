"""Detection of the labels that a request did not give: device, country, subdivision and slot."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, TypeVar

from iso3166 import countries_by_alpha2
from msgspec import Struct
from msgspec.structs import replace

from adserver.core.page import BasePageView
from adserver.visitors.locations import Locations, Place
from adserver.visitors.visitor import Device

_OPENRTB_DEVICE_TYPES = {"desktop": 2, "tv": 3, "mobile": 4, "tablet": 5}
_View = TypeVar("_View", bound=BasePageView)
_BY_ADDRESS = 2  # OpenRTB's source of a location.

# The first that matches applies. Televisions and tablets also say what phones say.
_DEVICES = {
    "tv": re.compile(
        r"(smart|hbb|google|android|apple|opera|net)[- ]?tv|tvos|\btv\b|web0s|netcast|roku|crkey"
        r"|bravia|\baft[a-z]{1,5}\d*\b|vidaa|viera|playstation [345]|xbox|mibox"
    ),
    "tablet": re.compile(
        r"ipad|tablet(?! pc)|kindle|\bsilk/|playbook|^(?!.*(mobi|opera mini)).*android \d.*safari"
    ),
    "mobile": re.compile(r"mobi|iphone|ipod|android|windows phone|blackberry|opera mini|kaios"),
    "desktop": re.compile(r"windows nt|macintosh|x11|\bcros\b|linux"),
}


class Detected(Struct, frozen=True, gc=False):
    """The device class and the location that were detected for one visitor, where known."""

    device: str | None
    place: Place | None

    def for_exchanges(self, *, protected: bool) -> dict[str, Any]:
        """These facts as fields of OpenRTB's `device`, without a `protected` visitor's region."""
        fields: dict[str, Any] = {}
        if self.device:
            fields["devicetype"] = _OPENRTB_DEVICE_TYPES[self.device]
        if self.place and (country := countries_by_alpha2.get(self.place.country)):
            fields["geo"] = {"country": country.alpha3, "type": _BY_ADDRESS}
            if self.place.subdivision and not protected:
                fields["geo"]["region"] = self.place.subdivision.partition("-")[2]
        return fields


class Detector:
    """The source of detected labels, which reads the user agent, a proxy's headers and the address.

    Making one reads the database of locations, so do that off the event loop.
    """

    def __init__(
        self,
        geo_database: str | None,
        country_header: str | None,
        subdivision_header: str | None,
        *,
        ignore_case: bool,
    ) -> None:
        self._locations = Locations(geo_database) if geo_database else None
        self._country_header = country_header
        self._subdivision_header = subdivision_header
        self._ignore_case = ignore_case

    def label(
        self, view: _View, browser: Device, proxy_headers: Mapping[str, str] | None = None
    ) -> tuple[_View, Detected]:
        """The page view with the detected labels that it lacks, and all that was detected."""
        found = Detected(device_class(browser.ua or ""), self._place(proxy_headers, browser.ip))

        given = self._keys(view.targeting)
        labels = {"device": found.device}
        if found.place and "country" not in given:  # A subdivision goes with its own country.
            labels |= {"country": found.place.country, "subdivision": found.place.subdivision}
        known = {key: label for key, label in labels.items() if label and key not in given}

        slots = [
            slot
            if "slot" in given or "slot" in self._keys(slot.targeting)
            else replace(slot, targeting=slot.targeting | {"slot": slot.placement})
            for slot in view.slots
        ]
        return replace(view, slots=slots, targeting=view.targeting | known), found

    def _keys(self, labels: dict[str, Any]) -> set[str]:
        keys = (key for key, label in labels.items() if label is not None)
        return {key.casefold() for key in keys} if self._ignore_case else set(keys)

    def _place(self, headers: Mapping[str, str] | None, ip: str | None) -> Place | None:
        """The location in the proxy's headers, or else the database's.

        The database may also add a subdivision to a country that the headers gave.
        """
        from_headers = None
        if headers and self._country_header:
            region = headers.get(self._subdivision_header) if self._subdivision_header else None
            from_headers = Place.of(headers.get(self._country_header), region)
        if (from_headers and from_headers.subdivision) or not (self._locations and ip):
            return from_headers

        looked_up = self._locations.find(ip)
        if from_headers and not (looked_up and looked_up.country == from_headers.country):
            return from_headers
        return looked_up


@lru_cache(maxsize=4096)
def device_class(user_agent: str) -> str | None:
    """A user agent's kind of device: "tv", "tablet", "mobile" or "desktop", or None if unknown."""
    agent = user_agent.lower()
    return next((name for name, pattern in _DEVICES.items() if pattern.search(agent)), None)
