"""A mistake in the configuration is named by its key."""

import pytest

from adserver import Config, ConfigError, InvalidInputError
from adserver.cli import main
from adserver.config.loading import as_config
from adserver.inputs.validation import convert
from tests.support.contracts import CONTRACT_TOML, CREATIVE_TOML


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('curency = "USD"', "curency: unknown key; did you mean 'currency'?"),
        ("[server]\nprot = 1", "server.prot: unknown key; did you mean 'port'?"),
        (
            '[mqtt]\nurl = "mqtt://h"\nprefx = "a"',
            "mqtt.prefx: unknown key; did you mean 'prefix'?",
        ),
        (
            CREATIVE_TOML + 'sise = "1x1"',
            "contracts[0].creatives[0].sise: unknown key; did you mean 'size'?",
        ),
        (CREATIVE_TOML + 'size = "big"', "contracts[0].creatives[0].size: must be a size"),
        (CONTRACT_TOML * 2, "contracts[1].id: duplicate id 'café'"),
        (
            CONTRACT_TOML.replace("5", "0"),
            "contracts[0].impressions: expected an integer >= 1 (contract 'café')",
        ),
        (CONTRACT_TOML.replace("5", "1.5"), "contracts[0].impressions: expected an integer"),
        (CONTRACT_TOML.replace("4", "-4"), "contracts[0].cpm: expected a number >= 0"),
        (CONTRACT_TOML.replace("4", "nan"), "contracts[0].cpm"),
        (CONTRACT_TOML.replace("cpm", "cpc"), "contracts[0].click_rate"),
        (
            CONTRACT_TOML + "start = 2026-02-01T00:00:00Z\nend = 2026-01-01T00:00:00Z",
            "contracts[0].end: must be after start",
        ),
        (
            CONTRACT_TOML + "start = 2026-02-01T00:00:00",
            "contracts[0].start: must be a date and time with an offset",
        ),
        (
            CONTRACT_TOML + "end = 2026-02-01",
            "contracts[0].end: must be a date and time with an offset",
        ),
        (CONTRACT_TOML + "targeting = { ok = 1, region = [] }", "contracts[0].targeting.region"),
        (CONTRACT_TOML + 'dayparts = [{ start = "25:00" }]', "contracts[0].dayparts[0].start"),
        ('timezone = "Europe"', "timezone: 'Europe' is not a time zone"),
        ('policy = "primal_dual"', "did you mean 'primal-dual'?"),
        ('[store]\nurl = "postgres://h/db"', "store.url: must be sqlite:///FILE or redis://"),
        ('[[exchanges]]\nname = "x"\nurl = "h/bid"', "exchanges[0].url"),
        (
            '[[exchanges]]\nname = "x"\nurl = "http://h"\nheaders = { a = "b\\nc" }',
            "exchanges[0].headers",
        ),
        ('[server]\ncors_origins = ["https://a.example/"]', "server.cors_origins"),
        ('[store]\nurl = "redis://h/0?timeout=x"', "store.url: takes no options"),
        ('[server]\npublic_url = "https://a.example/?x"', "server.public_url"),
        ("\nport = ", "not valid TOML"),
    ],
)
def test_a_bad_configuration_names_file_key_and_cause(tmp_path, capsys, text, message):
    (path := tmp_path / "bad.toml").write_text(text)
    assert main(["check", "--config", str(path)]) == 2
    error = capsys.readouterr().err
    assert error.startswith(f"error: {path}: ")
    assert message in error


@pytest.mark.parametrize(
    ("origin", "more"),
    [
        ("https://ads.example", {}),
        ("https://ads.example:8443", {}),
        ("http://news.example", {"cors_origins": ["https://news.example"]}),
        ("https://frames.example/x", {}),
        ("https://frames.example", {"public_url": None}),
    ],
)
def test_the_creative_origin_is_never_the_pages_or_the_dashboards(origin, more):
    server = {"public_url": "https://ads.example/", "creative_origin": origin, **more}
    with pytest.raises(InvalidInputError, match="creative_origin"):
        convert({"server": server}, Config)


EXCHANGE = {"name": "x", "url": "https://ssp.example/"}


@pytest.mark.parametrize(
    ("config", "key"),
    [
        ({"currency_rates": {"eur": 1.1}}, "currency_rates"),
        ({"currency_rates": {"EUR": 0}}, "currency_rates.EUR"),
        ({"currency_rates": {"USD": 0.9}}, "currency_rates.USD"),
        ({"exchanges": [EXCHANGE | {"currency": "EUR"}]}, "exchanges[0].currency"),
        ({"exchanges": [EXCHANGE | {"deals": [{"id": "d"}] * 2}]}, "exchanges[0].deals[1].id"),
        ({"house": [{"html": "<p>"}]}, "house[0].size"),
        ({"house": [{"size": "1x1", "native": {"title": "Tea"}}]}, "house[0].size"),
        ({"house": [{"video": {"duration": 15}}]}, "house[0].video.files"),
        ({"house": [{"native": {"title": "T", "icon_url": "x"}}]}, "house[0].native.icon_url"),
    ],
)
def test_a_mistake_in_the_configuration_is_named(config, key):
    with pytest.raises(ConfigError) as refusal:
        as_config(config)
    assert str(refusal.value).startswith(f"{key}: ")
