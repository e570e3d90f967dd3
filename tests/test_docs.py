"""The examples in the docs, run as they stand."""

import asyncio
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from adserver import AdServer, Slot, load_config
from adserver.cli import main
from tests.support.contracts import contract
from tests.support.manual import PAGES, blocks, text_of
from tests.support.processes import ROOT, Daemon, command, free_port, program, write_config
from tests.support.servers import TOKEN, Client, Clock, session


def shell(script, folder, **variables):
    """What bash prints. `adserver` is this checkout's, and what the script starts ends with it."""
    program("curl")
    (wrapper := folder / "adserver").write_text(
        f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -m adserver "$@"\n'
    )
    wrapper.chmod(0o755)
    environment = {name: value for name, value in os.environ.items() if name != "ADSERVER_TOKEN"}
    environment |= {"PATH": f"{folder}:{os.environ['PATH']}", "PYTHONPATH": str(ROOT)}
    with subprocess.Popen(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        cwd=folder,
        env=environment | {"no_proxy": "*", **variables},
        stdout=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as bash:
        try:
            printed, _ = bash.communicate(timeout=120)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(bash.pid, signal.SIGKILL)
    assert bash.returncode == 0, printed
    return printed


def run_commands(page):
    """The page's `adserver` lines, in this process, since starting Python takes longer."""
    for line in "".join(blocks(page, "sh")).splitlines():
        assert main(shlex.split(line)[1:]) == 0, line


def test_the_tutorial(tmp_path):
    """As it stands, but on a free port."""
    program("jq")
    port = free_port()
    steps = re.findall(r"```sh\n(.*?)```(?:\s+```text\n(.*?)```)?", text_of("tutorial"), re.DOTALL)
    script = "echo STEP\n".join(code for code, _ in steps) + "wait $!"
    script = script.replace(":8080", f":{port}").replace(" serve ", f" serve --port {port} ")
    outputs = shell(script, tmp_path).split("STEP\n")
    pairs = [(got, shown) for got, (_, shown) in zip(outputs, steps, strict=True) if shown]

    # The page says that counts may differ from the rush on, and what holds all the same.
    *exact, rush, report, statement = pairs
    for got, shown in exact:
        assert got == shown
    for got, shown in (rush, report, statement):
        assert re.sub(r" *[\d.]+", "N", got) == re.sub(r" *[\d.]+", "N", shown)
    for at in (0, 1):
        won = int(rush[at].split()[0])
        delivered = won + 2
        assert delivered <= 40
        assert [[*json.loads(row).values()][1:] for row in report[at].splitlines()] == [
            [delivered, delivered * 12 / 1000],
            [1, 0.015],
            [50 - won + 1, 0],
        ]
        line, total = map(json.loads, statement[at].splitlines())
        assert (line["quantity"], line["rate"]) == (delivered, 12)
        assert line["amount"] == total["total"] == round(delivered * 12 / 1000, 2)


async def test_invoicing(serve, tmp_path):
    march = Clock(datetime(2026, 3, 15, tzinfo=UTC).timestamp())
    client = await serve(march, contracts=[contract("acme-spring", cpm=40, advertiser="acme")])
    await client.ad()
    statement, credit = blocks("how-to/invoice", "sh")
    script = "\necho\n".join([credit, credit, statement]).replace("curl", "curl -sf")
    script = script.replace("http://127.0.0.1:8080", client.url)
    printed = await asyncio.to_thread(shell, script, tmp_path, ADSERVER_TOKEN=TOKEN)
    assert json.loads(printed.splitlines()[-1])["total"] == -1799.96


def test_a_forecast_and_a_backup(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    config, now = write_config(tmp_path / "adserver.toml"), datetime.now(UTC)

    async def serve_two_days():
        clock = Clock()
        async with AdServer(config, clock=clock) as server:
            # Evenly, five an hour, so that the minute at which the test runs does not matter.
            for back in range(48 * 5, 0, -1):
                clock.now = now.timestamp() - back * 720
                await server.decide([Slot("top", ["300x250"])], targeting={"section": "travel"})

    asyncio.run(serve_two_days())
    (draft,) = map(json.loads, blocks("how-to/run-a-campaign", "json"))
    draft |= {"start": now + timedelta(1), "end": now + timedelta(15)}
    (tmp_path / "draft.json").write_bytes(msgspec.json.encode(draft))
    run_commands("how-to/run-a-campaign")
    matched = re.search(r"Matched\D+([\d,]+)", capsys.readouterr().out)[1]
    assert int(matched.replace(",", "")) == pytest.approx(14 * 24 * 5, rel=0.05)

    run_commands("how-to/back-up-and-upgrade")
    assert (tmp_path / "copy.db").stat().st_size > 0


async def test_the_floors_that_explain_a_sale(serve):
    client = await serve(contracts=[contract(impressions=200)])
    page = text_of("explanation/how-a-slot-is-sold")
    rows = re.findall(r"^\| (\d+)% \| (\S+) \| (\S+) \|", page, re.MULTILINE)
    assert len(rows) == 4
    for percent, beta, floor in rows:
        missing = 2 * int(percent) - (await client.account())["delivered"]
        await asyncio.gather(*(client.ad() for _ in range(missing)))
        account = await client.account()
        assert (account["beta"], account["reserve"]) == pytest.approx(
            (float(beta), float(floor)), abs=0.01
        )


async def test_the_decision_request(serve):
    client = await serve(house=[{"size": "320x50", "html": "<p>Subscribe</p>"}])
    (request,) = blocks("reference/decisions", "json")
    (ad,) = (await client.ok("POST", "/v1/decisions", {}, data=request))["ads"]
    assert ad["source"] == "house"


@pytest.mark.parametrize("framework", ["aiohttp", "fastapi"])
async def test_embedding(tmp_path, monkeypatch, framework):
    (example,) = (
        code for code in blocks("how-to/embedding", "python") if f"from {framework}" in code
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
    (example,) = blocks("reference/python-api", "python")
    printed = subprocess.check_output([sys.executable, "-c", example], text=True, cwd=tmp_path)
    assert printed.strip() == example.rpartition("# ")[2].strip()


def test_the_mock_exchanges_fixture(tmp_path):
    (example,) = blocks("reference/mock-exchange", "python")
    (tmp_path / "test_example.py").write_text(example)
    assert "1 passed" in command("-q", module="pytest", cwd=tmp_path).stdout


def test_replaying_a_month_and_a_log(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = "how-to/replay-your-traffic"
    config = write_config(tmp_path / "adserver.toml", contracts=[contract(impressions=1)])
    (tmp_path / "log.csv").write_text("price\n150\n250\n")

    async def serve_a_page():
        async with AdServer(config) as server:
            await server.decide([Slot("top", ["300x250"])])

    asyncio.run(serve_a_page())
    run_commands(page)
    assert (tmp_path / "report.html").exists()
    output = capsys.readouterr().out
    (table,) = blocks(page, "text")
    head, *rows = table.splitlines()
    assert head.split() in (line.split() for line in output.splitlines())
    for name, revenue, *_ in map(str.split, rows):
        # The last bits of numpy's results differ between processors, and a plan amplifies them.
        printed = re.search(rf"^{name} +([\d.]+) ", output, re.MULTILINE)[1]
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
