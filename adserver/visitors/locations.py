"""Visitors' locations, and their look-up by IP address in an MMDB file."""

import re
import shutil
import tempfile
from pathlib import Path
from typing import Any, Self

import maxminddb
from msgspec import Struct

from adserver.errors import ConfigError

_COUNTRY = re.compile(r"(?!XX|ZZ)[A-Z]{2}")  # Those two stand for "unknown".
_REGION = re.compile(r"[A-Z0-9]{1,3}")


class Place(Struct, frozen=True, gc=False):
    """A country and perhaps a subdivision of it, in ISO 3166 codes such as US and US-CA."""

    country: str
    subdivision: str | None = None

    @classmethod
    def of(cls, country: object, region: object = None) -> Self | None:
        """The place that untrusted codes name, or None without a well-formed country code."""
        code = country.strip().upper() if isinstance(country, str) else ""
        if not _COUNTRY.fullmatch(code):
            return None
        part = region.strip().upper().removeprefix(code + "-") if isinstance(region, str) else ""
        return cls(code, f"{code}-{part}" if _REGION.fullmatch(part) else None)


class Locations:
    """An MMDB database of locations by IP address.

    It reads MaxMind's layout (`country.iso_code`) and the flat one (`country_code`).
    """

    def __init__(self, path: str) -> None:
        try:
            # The reader maps its file, and would crash if an update overwrote that in place.
            with Path(path).open("rb") as original, tempfile.NamedTemporaryFile() as copy:
                shutil.copyfileobj(original, copy)
                copy.flush()
                self._reader = maxminddb.open_database(copy.name)
        except OSError as error:
            raise ConfigError(f"detect.geo_database: {path}: {error.strerror or error}") from None
        except (maxminddb.InvalidDatabaseError, ValueError):
            raise ConfigError(f"detect.geo_database: {path} is not an MMDB file") from None

    def find(self, ip: str) -> Place | None:
        """The place of an IP address, or None if it is invalid or not in the database."""
        try:
            record: Any = self._reader.get(ip.removeprefix("::ffff:") if "." in ip else ip)
        except (ValueError, maxminddb.InvalidDatabaseError):
            return None
        if not isinstance(record, dict):
            return None

        country = record.get("country_code") or _code(record.get("country"))
        parts = record.get("subdivisions")
        region = _code(parts[0]) if parts and isinstance(parts, list) else record.get("region_code")
        return Place.of(country, region)


def _code(part: object) -> object:
    return part.get("iso_code") if isinstance(part, dict) else part
