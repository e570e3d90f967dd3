"""The mock exchange's settings, and how they are read from a TOML file."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal, TypeAlias

import msgspec
from msgspec import Meta, Struct

Rule: TypeAlias = Literal["first-price", "second-price", "shading"]
Fault: TypeAlias = Literal[
    "timeout",
    "disconnect",
    "server-error",
    "oversized",
    "malformed",
    "wrong-id",
    "wrong-currency",
    "wrong-size",
    "bad-price",
    "below-floor",
]
Share: TypeAlias = Annotated[float, Meta(ge=0, le=1)]

# One scripted reply: a bid on every slot, no bid, bids by slot id, or a fault.
Step: TypeAlias = float | dict[str, float] | Fault | None


class Bidder(Struct, frozen=True, forbid_unknown_fields=True):
    """A simulated buyer that takes part in a share of the auctions, with log-normal values."""

    name: str
    median_cpm: Annotated[float, Meta(gt=0, le=1e7)] = 1.5
    sigma: Annotated[float, Meta(ge=0, le=10)] = 0.7
    participation: Share = 0.6


class Settings(Struct, frozen=True, forbid_unknown_fields=True):
    """How the mock behaves: its address, auction rule, bidders, delays, faults and ad markup."""

    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65_535)] = 8081
    seed: int = 1
    auction: Rule = "first-price"
    bidders: Sequence[Bidder] = (
        Bidder("alpha"),
        Bidder("beta", 1.0),
        Bidder("gamma", 2.5, 0.5, 0.3),
    )
    script: Sequence[Step] = ()
    latency_ms: Annotated[float, Meta(ge=0, le=60_000)] = 0.0
    jitter_ms: Annotated[float, Meta(ge=0, le=60_000)] = 0.0
    faults: dict[Fault, Share] = {}
    gzip: bool = False
    markup_on_win: bool = False
    vast: Literal["inline", "wrapper"] = "inline"
    video_url: str = "https://media.example/mock.mp4"
    prefer_native: bool = True

    def __post_init__(self) -> None:
        if sum(self.faults.values()) > 1 + 1e-9:
            raise ValueError("faults: the shares add up to more than 1")


def load_settings(path: Path) -> Settings:
    """Read and check a TOML file of settings, or raise ValueError with file, key and cause."""
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return msgspec.convert(tomllib.loads("\n".join(text.splitlines())), Settings)
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
