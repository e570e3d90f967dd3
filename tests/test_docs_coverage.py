"""The manual names all that the product has, and nothing that it lacks."""

import re
import shlex

import msgspec
import pytest

from adserver import Config
from adserver.accounts.dimensions import DIMENSIONS
from adserver.cli import main
from adserver.core.policies import POLICIES
from tests.support.contracts import contract
from tests.support.manual import PAGES, blocks, section_of, text_of
from tests.support.processes import ROOT
from tests.support.servers import exchange

ALL_TEXT = "".join(map(text_of, PAGES))


def links(page):
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


def test_links_lead_somewhere():
    for page in PAGES:
        for path, anchor in links(page):
            assert path.exists(), f"{page.name}: {path}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
                assert anchor in anchors, f"{page.name}: {path.name}"


def test_the_index_lists_every_page():
    index = ROOT / "docs" / "README.md"
    assert set(PAGES) - {path for path, _ in links(index)} == {ROOT / "README.md", index}


def test_every_configuration_key_is_documented():
    _, definitions = msgspec.json.schema_components([Config])
    keys = {key for definition in definitions.values() for key in definition["properties"]}
    assert {key for key in keys if not re.search(rf"`\[*(\w+\.)?{key}\]*`", ALL_TEXT)} == set()


def test_every_policy_is_documented():
    rows = re.findall(r"^\| `([\w-]+)`", text_of("explanation/policies"), re.MULTILINE)
    assert set(rows) - {"policy"} == set(POLICIES)


def test_commands_and_options_are_the_documented_ones(capsys):
    def help_of(*command):
        with pytest.raises(SystemExit, match="0"):
            main([*command, "--help"])
        return capsys.readouterr().out

    names = re.findall(r"^ {4}(\w+)", help_of(), re.MULTILINE)
    assert set(names) == set(re.findall(r"\| `adserver (\w+)", text_of("reference/commands")))
    options = {name: set(re.findall(r"--[\w-]+", help_of(name))) for name in names}
    assert set().union(*options.values()) - set(re.findall(r"--[\w-]+", ALL_TEXT)) == set()

    lines = [line for page in PAGES for code in blocks(page, "sh") for line in code.splitlines()]
    for line in (*lines, *re.findall(r"`(adserver [a-z][^`]*)`", ALL_TEXT)):
        if line.startswith("adserver "):
            assert set(re.findall(r"--[\w-]+", line)) <= options[shlex.split(line)[1]], line


async def test_routes_and_metrics_are_the_documented_ones(serve, mock_exchange):
    client = await serve(contracts=[contract()], exchanges=[exchange(mock_exchange)])
    page = section_of("reference/http-api", "Routes")
    for path in (await client.ok("GET", "/openapi.json"))["paths"]:
        assert path.partition("{")[0] in page

    await client.ad()
    exposed = (await client.ok("GET", "/metrics")).decode()
    metrics = set(re.findall(r"^# TYPE adserver_(\w+)", exposed, re.MULTILINE))
    metrics.add("outbox_backlog")  # It takes a broker.
    table = section_of("reference/monitoring", "Metrics")
    cells = re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)
    assert metrics == set(re.findall(r"`(\w+)`", "".join(cells)))
    assert set(re.findall(r"`adserver_(\w+)`", ALL_TEXT)) <= metrics


def test_the_report_dimensions_are_the_documented_ones():
    row = re.search(r"^\| `by` \|(.*)", section_of("reference/reports", "Breakdown"), re.MULTILINE)
    assert set(re.findall(r"`(\w+)`", row[1])) == DIMENSIONS.keys()
