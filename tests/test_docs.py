"""The examples in the docs, run as they stand."""

import asyncio
import os
import re
import shutil
import signal
import subprocess
import sys

import msgspec
import pytest

from adserver import Config, load_config
from tests.support.in_process import contract
from tests.support.processes import ROOT, Daemon, command, free_port, program, write_config
from tests.support.servers import Client, session

PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


@pytest.mark.parametrize("framework", ["aiohttp", "fastapi"])
async def test_embedding(tmp_path, monkeypatch, framework):
    (example,) = (
        code for code in blocks("docs/how-to/embedding.md", "python") if f"from {framework}" in code
    )
    (tmp_path / "shop.py").write_text(example)
    write_config(tmp_path / "adserver.toml", contracts=[contract(targeting={"section": "travel"})])
    monkeypatch.chdir(tmp_path)
    port = free_port()
    run = f"import shop; shop.web.run_app(shop.app, host='127.0.0.1', port={port})"
    arguments = (
        ("-c", run) if framework == "aiohttp" else ("-m", "uvicorn", "shop:app", "--port", port)
    )
    async with Daemon(tmp_path, port, sys.executable, *arguments) as site, session() as http:
        client = Client(http, site.url + "/ads")
        ad = await client.ok("GET", site.url + "/article", {})
        assert ad["html"] == "<p>a</p>"
        await client.ok("GET", ad["impression_url"], {})
        assert (await client.ad(targeting={"section": "travel"}))["price"] == 4
        (day,) = (await client.ok("GET", "/v1/report/daily?contract=a"))["rows"]
        assert (day["impressions"], day["rendered"]) == (2, 1)
        assert (await client.call("GET", "/dashboard", {})).headers[
            "Location"
        ] == "/ads/dashboard/login"
        assert (await client.call("GET", "/v1/contracts/a", {})).status == 401
        assert (await client.call("POST", "/v1/decisions", data=" " * 300_000)).status == 413
        site.process.send_signal(signal.SIGINT)
        await asyncio.to_thread(site.process.wait, 30)
    assert not (tmp_path / "state.db-wal").exists()  # The store was closed properly.


def test_the_python_api(tmp_path):
    (example,) = blocks("docs/reference/replay.md", "python")
    printed = subprocess.check_output([sys.executable, "-c", example], text=True, cwd=tmp_path)
    assert printed.strip() == example.rpartition("# ")[2].strip()


def test_the_mock_exchanges_fixture(tmp_path):
    (example,) = blocks("docs/reference/mock-exchange.md", "python")
    (tmp_path / "test_example.py").write_text(example)
    assert "1 passed" in command("-q", module="pytest", cwd=tmp_path).stdout


def test_the_readmes_replay(tmp_path):
    (example,) = (code for code in blocks("README.md", "sh") if "generate" in code)
    for line in example.splitlines():
        result = command(*line.split()[1:], cwd=tmp_path)
    (table,) = blocks("README.md", "text")
    head, *rows = table.splitlines()
    assert head.split() in (line.split() for line in result.stdout.splitlines())
    for name, revenue, *_ in map(str.split, rows):
        # The last bits of numpy's results differ between processors, and a plan amplifies them.
        printed = re.search(rf"^{name} +([\d.]+) ", result.stdout, re.MULTILINE)[1]
        assert float(printed) == pytest.approx(float(revenue), rel=0.003)


def test_the_sample_serves_and_prints_a_curl_line_that_works(tmp_path):
    program("curl")
    shutil.copytree(
        ROOT / "config", tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.db*")
    )
    ports = {"8080": str(free_port()), "8081": str(free_port())}
    for path in tmp_path.glob("*.toml"):
        path.write_text(re.sub("808[01]", lambda old: ports[old[0]], path.read_text()))
    with subprocess.Popen(
        [sys.executable, tmp_path / "run_sample.py"], stdout=subprocess.PIPE, text=True
    ) as run:
        try:
            curl = next(line for line in run.stdout if "curl" in line)
            report = msgspec.json.decode(
                subprocess.check_output(curl, shell=True, env=os.environ | {"no_proxy": "*"})
            )
        finally:
            run.send_signal(signal.SIGINT)
            run.communicate(timeout=60)
    assert run.returncode == 0
    assert 0 < report["exchange"]["revenue"] < report["revenue"]


def test_every_configuration_example_is_valid(tmp_path):
    examples = [code for page in PAGES if "mock" not in page.name for code in blocks(page, "toml")]
    assert examples
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        assert load_config(tmp_path / "example.toml")


def test_every_configuration_key_is_documented():
    text = "".join(page.read_text() for page in PAGES)
    _, definitions = msgspec.json.schema_components([Config])
    keys = {key for definition in definitions.values() for key in definition["properties"]}
    assert {key for key in keys if not re.search(rf"`\[*(\w+\.)?{key}\]*`", text)} == set()


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles
                ]
