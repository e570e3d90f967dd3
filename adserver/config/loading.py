"""Reading and checking the TOML configuration file, at a start and at a reload."""

import re
import tomllib
from operator import methodcaller
from os import PathLike
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from adserver.config.schema import SQLITE_SCHEME, Config
from adserver.errors import ConfigError, InvalidInputError
from adserver.inputs.spreadsheets import marked_encoding
from adserver.inputs.validation import convert

MAX_FILE_BYTES = 64 << 20
NEED_A_RESTART = ("currency", "count_on", "timezone", "ignore_case", "server", "store", "mqtt")


def load_config(path: str | PathLike[str]) -> Config:
    """Read and check a TOML file. Paths inside it are taken relative to it."""
    return _checked(Path(path), _read_toml(Path(path)))


def reload_config(path: str | PathLike[str]) -> Config:
    """Read the file again for a running server, as `load_config` does.

    An empty file is refused, since it is more likely cut short than meant.
    """
    document = _read_toml(Path(path))
    if not document:
        raise ConfigError(f"{path}: is empty")
    return _checked(Path(path), document)


def is_blank(path: str | PathLike[str]) -> bool:
    """Whether the file sets no key at all. Raises ConfigError if it cannot be read."""
    return not _read_toml(Path(path))


def _checked(path: Path, document: dict[str, Any]) -> Config:
    try:
        config = convert(document, Config)
    except InvalidInputError as error:
        raise ConfigError(f"{path}: {error}{_which_contract(document, error.field)}") from None
    return _anchor_paths(config, path.absolute().parent)


def keep_fixed_keys(new: Config, old: Config) -> Config:
    """The `new` configuration, with the `old` values of the keys that need a restart."""
    return replace(new, **{key: getattr(old, key) for key in NEED_A_RESTART})


def as_config(config: Config | dict[str, Any]) -> Config:
    """A `Config`, from one or from a dictionary with the file's keys. Numbers may be numpy's."""
    if isinstance(config, Config):
        return config
    try:
        document = msgspec.to_builtins(config, enc_hook=methodcaller("tolist"))
        return convert(document, Config)
    except (InvalidInputError, AttributeError, TypeError) as error:
        raise ConfigError(str(error)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise ConfigError(f"{path}: is over the limit of {MAX_FILE_BYTES:,} bytes")
        text = data.decode(marked_encoding(data) or "utf-8")
        return tomllib.loads(re.sub(r"\r\n?", "\n", text))
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}: line {line} is not UTF-8; save the file as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}") from None
    except RecursionError:
        raise ConfigError(f"{path}: nested too deeply") from None


def _which_contract(document: dict[str, Any], field: str) -> str:
    """The end of an error message that names the contract in which `field` lies, if any."""
    if inside := re.match(r"contracts\[(\d+)\]\.(?!id$)", field):
        contract_id = document["contracts"][int(inside[1])].get("id")
        if isinstance(contract_id, str):
            return f" (contract {contract_id!r})"
    return ""


def _anchor_paths(config: Config, folder: Path) -> Config:
    """The configuration with each relative path in it taken from `folder`."""

    def anchored(name: str | None) -> str | None:
        return name and str(folder / name)

    store = config.store
    if store.sqlite_path:
        store = replace(store, url=f"{SQLITE_SCHEME}{folder / store.sqlite_path}")

    mqtt = config.mqtt
    if mqtt:
        files = {key: anchored(getattr(mqtt, key)) for key in ("ca_file", "cert_file", "key_file")}
        mqtt = replace(mqtt, **files)

    adaptive = replace(config.adaptive, forecast=anchored(config.adaptive.forecast))

    detect = config.detect
    if detect:
        detect = replace(detect, geo_database=anchored(detect.geo_database))

    return replace(config, store=store, mqtt=mqtt, adaptive=adaptive, detect=detect)
