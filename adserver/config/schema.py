"""Every configuration key, with its type, limits and default."""

import ipaddress
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, TypeAlias
from urllib.parse import parse_qs, urlsplit

from msgspec import Meta

from adserver.campaigns.contract import Contract
from adserver.campaigns.creatives import FORMATS, Creative, check_creative_ids
from adserver.campaigns.formats.base import ExchangeFormat
from adserver.core.calendar import check_time_zone
from adserver.core.catalog import Catalog
from adserver.core.contract import check_rule_count
from adserver.core.fields import Identifier, Name, Record, Targeting, Url
from adserver.core.money import MAX_CPM, Cpm, Rate, Rates, to_micros
from adserver.core.policies import POLICIES, Adaptive, Policy
from adserver.core.quote import MinimumFloors
from adserver.core.schedule import Amendment
from adserver.inputs.typos import suggestion
from adserver.inputs.urls import CALLABLE_URL, check_url
from adserver.visitors.detection import Detector

Seconds: TypeAlias = Annotated[int, Meta(ge=1, le=30 * 86_400)]
Milliseconds: TypeAlias = Annotated[int, Meta(ge=1, le=60_000)]

SQLITE_SCHEME = "sqlite:///"
ANY_PUBLIC_HOST = "*"

_REDIS_TLS_OPTIONS = {"ssl_ca_certs", "ssl_certfile", "ssl_keyfile"}
_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]+")
_FRAMING_HEADERS = {"content-length", "transfer-encoding", "connection"}
NOTICE_HOST = re.compile(
    r"(?P<host>(\*\.)?[\w.-]+|\[[0-9A-Fa-f:]+\])(:(?P<port>\d{1,5}))?", re.ASCII
)


def _check_origin(key: str, origin: str) -> None:
    if re.fullmatch(r"http://.*:80|https://.*:443", origin):
        raise ValueError(f"{key}: browsers send {origin!r} without the port")
    if not re.fullmatch(r"https?://[a-z0-9.:\[\]_-]+", origin):
        raise ValueError(f'{key}: {origin!r} is not an origin such as "https://news.example"')


def _check_currency(key: str, code: str) -> None:
    if not re.fullmatch(r"[A-Z]{3}", code):
        raise ValueError(f'{key}: {code!r} is not an ISO 4217 code such as "USD"')


def _host(url: str) -> str:
    return (urlsplit(url).hostname or "").rstrip(".")


class ServerConfig(Record, frozen=True):
    """The `[server]` table: where the server listens, whom it trusts, and its request limits."""

    host: Name = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65_535)] = 8080
    public_url: Url | None = None
    cors_origins: Sequence[str] = ()
    trusted_proxies: Sequence[str] = ()
    rate_limit: Annotated[float, Meta(ge=0, le=1e9)] = 100.0
    rate_burst: Annotated[int, Meta(ge=1)] = 1000
    impression_ttl_seconds: Seconds = 3600
    click_ttl_seconds: Seconds = 86_400
    sample_page: bool = False
    decision_target_ms: Annotated[int, Meta(ge=0, le=600_000)] | None = None
    creative_origin: str | None = None

    def __post_init__(self) -> None:
        check_url("public_url", self.public_url)
        if re.search(r"[?#;]", self.public_url or ""):
            raise ValueError("public_url: must end with its host or path")

        for origin in self.cors_origins:
            if origin != "*":
                _check_origin("cors_origins", origin)

        if self.creative_origin is not None:
            _check_origin("creative_origin", self.creative_origin)
            if not self.public_url:
                raise ValueError("creative_origin: needs public_url, to tell the two apart")
            if _host(self.creative_origin) in map(_host, (self.public_url, *self.cors_origins)):
                raise ValueError(
                    "creative_origin: needs a host name of its own, or creatives could act as "
                    "your pages or the console"
                )

        for proxy in self.trusted_proxies:
            try:
                ipaddress.ip_network(proxy)
            except ValueError as error:
                raise ValueError(f"trusted_proxies: {error}") from None


class StoreConfig(Record, frozen=True):
    """The `[store]` table: the SQLite file or Redis database, and how much history it keeps."""

    url: str = SQLITE_SCHEME + "state.db"
    retention_days: Annotated[float, Meta(ge=0, le=36_500)] = 30.0
    timeout_ms: Milliseconds = 2000
    redis_prefix: Name = "adserver"
    redis_max_events: Annotated[int, Meta(ge=0)] = 100_000

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[\w.-]+", self.redis_prefix):
            raise ValueError("redis_prefix: may hold only letters, digits, '_', '.' and '-'")

        if self.url.startswith(("redis://", "rediss://")):
            check_url("url", self.url, ("redis", "rediss"))
            if not re.fullmatch(r"/?\d*", urlsplit(self.url).path):
                raise ValueError("url: the database after the port must be a number")
            allowed = _REDIS_TLS_OPTIONS if self.url.startswith("rediss:") else set()
            given = parse_qs(urlsplit(self.url).query, keep_blank_values=True)
            if given.keys() - allowed:
                options = ", ".join(sorted(_REDIS_TLS_OPTIONS))
                raise ValueError(f"url: takes no options but {options}, and those with rediss://")
        elif self.sqlite_path in (None, "", ":memory:"):
            raise ValueError("url: must be sqlite:///FILE or redis://HOST:PORT/DB")

    @property
    def sqlite_path(self) -> str | None:
        """The path of the SQLite file, or None if the store is not SQLite."""
        return self.url.removeprefix(SQLITE_SCHEME) if self.url.startswith(SQLITE_SCHEME) else None


class MqttConfig(Record, frozen=True):
    """The `[mqtt]` table: the broker to which events are published, and how to log in to it."""

    url: Url
    prefix: Name = "adserver"
    username: str | None = None
    password: str | None = None
    ca_file: str | None = None
    cert_file: str | None = None
    key_file: str | None = None

    def __post_init__(self) -> None:
        check_url("url", self.url, ("mqtt", "mqtts"))
        if re.search(r"[+#]|^\$|/$", self.prefix):
            raise ValueError('prefix: must not contain "+" or "#", start with "$" or end with "/"')
        if (self.ca_file or self.cert_file) and not self.url.startswith("mqtts:"):
            raise ValueError("url: must start with mqtts:// when certificates are given")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file: needs cert_file")


class SupplyChainNode(Record, frozen=True):
    """One seller in OpenRTB's `schain`: an ad system's domain, and the seller's id there."""

    asi: Name
    sid: Name


class Deal(Record, frozen=True):
    """A price agreed with chosen buyers, who bid through an exchange.

    With `fixed_price`, the buyer pays `floor` whatever it bids. An empty list allows all.
    """

    id: Name
    floor: Cpm = 0.0
    fixed_price: bool = False
    private: bool = False  # Where it applies, the exchange's open auction is closed.
    seats: Sequence[Name] = ()
    targeting: Targeting = {}
    slots: Sequence[Name] = ()
    formats: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.fixed_price and not self.floor:
            raise ValueError("floor: is required with fixed_price")

        for at, name in enumerate(self.formats):
            if not isinstance(FORMATS.get(name), ExchangeFormat):
                raise ValueError(f"formats[{at}]: unknown choice {name!r}")


class ExchangeConfig(Record, frozen=True):
    """One `[[exchanges]]` table: an OpenRTB endpoint, and what its bid requests carry."""

    name: Identifier
    url: Url
    timeout_ms: Milliseconds = 100
    headers: dict[str, str] = {}
    ext: dict[str, Any] = {}
    imp_ext: dict[str, Any] = {}
    slot_ext: dict[str, dict[str, Any]] = {}
    schain: Sequence[SupplyChainNode] = ()
    notice_hosts: Sequence[str] = ()
    tmax_ms: Milliseconds | None = None
    openrtb: Literal["2.5", "2.6"] = "2.6"
    currency: str | None = None  # Of its floors. By default the server's.
    deals: Annotated[Sequence[Deal], Meta(max_length=1000)] = ()

    def __post_init__(self) -> None:
        check_url("url", self.url)
        if not CALLABLE_URL.fullmatch(self.url):
            raise ValueError("url: must have an ASCII host and no credentials, which go in headers")

        for name, value in self.headers.items():
            if not (_HEADER_NAME.fullmatch(name) and value.isascii() and value.isprintable()):
                raise ValueError(f"headers: {name!r} is not a valid HTTP header")
            if name.lower() in _FRAMING_HEADERS:
                raise ValueError(f"headers: {name!r} is set by the server")

        for host in self.notice_hosts:
            if host != ANY_PUBLIC_HOST and not NOTICE_HOST.fullmatch(host):
                raise ValueError(f"notice_hosts: {host!r} is not HOST, HOST:PORT, *.DOMAIN or *")

        if self.tmax_ms and self.tmax_ms > self.timeout_ms:
            raise ValueError(f"tmax_ms: must not be over timeout_ms ({self.timeout_ms})")
        _check_unique("deals", "id", [deal.id for deal in self.deals])


class OutgoingConfig(Record, frozen=True):
    """The `[outgoing]` table: the proxy for calls out, and how long billing notices are retried."""

    proxy: Url | None = None
    no_proxy: Sequence[str] = ()
    billing_retry_seconds: Seconds = 6 * 3600

    def __post_init__(self) -> None:
        check_url("proxy", self.proxy, ["http"])
        for host in self.no_proxy:
            parts = NOTICE_HOST.fullmatch(host)
            if not parts or parts["port"]:
                raise ValueError(f"no_proxy: {host!r} is not HOST or *.DOMAIN")


class SiteConfig(Record, frozen=True):
    """The `[site]` table: how bid requests describe the publisher's site."""

    id: Name | None = None
    name: Name | None = None
    domain: Name | None = None
    publisher_id: Name | None = None


class AuctionConfig(Record, frozen=True):
    """The `[auction]` table: minimum floors, and the ad domains and categories to block."""

    min_floor: Cpm = 0.0
    slot_floors: dict[str, Cpm] = {}
    blocked_domains: Sequence[Name] = ()
    blocked_categories: Sequence[Name] = ()

    def minimum_floors(self) -> MinimumFloors:
        """`min_floor` and `slot_floors` in micros, as the engine takes them."""
        by_slot = {slot_id: to_micros(cpm) for slot_id, cpm in self.slot_floors.items()}
        return MinimumFloors(to_micros(self.min_floor), by_slot)


class AdaptiveConfig(Record, frozen=True):
    """The `[adaptive]` table: the share of the guarantee to keep, and a trace to start from."""

    gamma: Annotated[float, Meta(ge=0, le=1)] = 0.8
    forecast: str | None = None


class DetectConfig(Record, frozen=True):
    """The `[detect]` table, which turns detection on and says where locations come from."""

    geo_database: str | None = None
    country_header: str | None = None
    subdivision_header: str | None = None

    def __post_init__(self) -> None:
        for key in ("country_header", "subdivision_header"):
            name = getattr(self, key)
            if name is not None and not _HEADER_NAME.fullmatch(name):
                raise ValueError(f"{key}: {name!r} is not the name of an HTTP header")
        if self.subdivision_header and not self.country_header:
            raise ValueError("subdivision_header: needs country_header")


class HeaderBiddingConfig(Record, frozen=True):
    """The `[header_bidding]` table, which lets pages bring header bids and limits their price."""

    max_cpm: Annotated[float, Meta(gt=0, le=MAX_CPM)] = 20.0


class SampleConfig(Record, frozen=True):
    """The `[sample]` table: how many page views are kept for forecasts, and for how long."""

    enabled: bool = True
    days: Annotated[int, Meta(ge=1, le=92)] = 28
    pages_per_hour: Annotated[int, Meta(ge=8, le=1024)] = 128


class Config(Record, frozen=True):
    """A whole configuration: the file's top-level keys and its tables. `load_config` reads one."""

    currency: str = "USD"
    policy: str = "primal-dual"
    count_on: Literal["decision", "render"] = "decision"
    timezone: str = "UTC"
    server: ServerConfig = ServerConfig()
    store: StoreConfig = StoreConfig()
    mqtt: MqttConfig | None = None
    site: SiteConfig = SiteConfig()
    auction: AuctionConfig = AuctionConfig()
    adaptive: AdaptiveConfig = AdaptiveConfig()
    exchanges: Annotated[Sequence[ExchangeConfig], Meta(max_length=32)] = ()
    contracts: Sequence[Contract] = ()
    house: Sequence[Creative] = ()
    outgoing: OutgoingConfig = OutgoingConfig()
    ignore_case: bool = False
    detect: DetectConfig | None = None
    header_bidding: HeaderBiddingConfig | None = None
    sample: SampleConfig = SampleConfig()
    currency_rates: dict[str, Annotated[float, Meta(ge=1e-6, le=1e6)]] = {}

    def __post_init__(self) -> None:
        self._check_currencies()
        if self.policy not in POLICIES:
            hint = suggestion(self.policy, POLICIES) or f"; choose from {', '.join(POLICIES)}"
            raise ValueError(f"policy: unknown policy {self.policy!r}{hint}")
        check_time_zone("timezone", self.timezone)
        _check_unique("exchanges", "name", [exchange.name for exchange in self.exchanges])
        _check_unique("contracts", "id", [contract.id for contract in self.contracts])
        check_creative_ids("house", self.house)
        check_rule_count("contracts", self.contracts)

    def _check_currencies(self) -> None:
        _check_currency("currency", self.currency)
        for code in self.currency_rates:
            _check_currency("currency_rates", code)
        if self.currency_rates.get(self.currency, 1) != 1:
            raise ValueError(
                f"currency_rates.{self.currency}: is our own currency, so it must be 1"
            )
        for at, exchange in enumerate(self.exchanges):
            if exchange.currency not in (None, self.currency, *self.currency_rates):
                raise ValueError(
                    f"exchanges[{at}].currency: {exchange.currency!r} is not in currency_rates"
                )

    def rates(self) -> Rates:
        """The exchange rate of each currency in `currency_rates`, other than our own."""
        listed = self.currency_rates.items()
        return {code: Rate(code, factor) for code, factor in listed if code != self.currency}

    def catalog(
        self,
        contracts: Sequence[Contract] | None = None,
        amendments: Mapping[str, Amendment] | None = None,
    ) -> Catalog:
        """A catalog of these contracts, or else of the file's own."""
        listed = self.contracts if contracts is None else contracts
        return Catalog(listed, self.timezone, amendments, ignore_case=self.ignore_case)

    def new_detector(self) -> Detector | None:
        """The detector that `[detect]` asks for. It reads a file, so call this off the loop."""
        detect = self.detect
        if detect is None:
            return None
        return Detector(
            detect.geo_database,
            detect.country_header,
            detect.subdivision_header,
            ignore_case=self.ignore_case,
        )

    def new_policy(self) -> Policy:
        """A new instance of the configured policy, which has learned nothing yet."""
        kind = POLICIES[self.policy]
        return Adaptive(self.adaptive.gamma) if kind is Adaptive else kind()


def _check_unique(section: str, key: str, names: Sequence[str]) -> None:
    first_at: dict[str, int] = {}
    for at, name in enumerate(names):
        first = first_at.setdefault(name, at)
        if first != at:
            raise ValueError(
                f"{section}[{at}].{key}: duplicate {key} {name!r}, also in {section}[{first}]"
            )
