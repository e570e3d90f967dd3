import csv
import json
import os
import pty
import subprocess
import sys
import termios
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from adserver import ConfigError, Slot, TraceError, load_config
from adserver.analysis.traces.generate import KINDS
from adserver.analysis.traces.visit import Visit
from adserver.campaigns.inventory import PageView
from adserver.cli import main
from adserver.core.policies import POLICIES
from adserver.replay import ArrayTrace, TraceFile, replay
from tests.support import reference
from tests.support.in_process import contract, contracts_for, view_of
from tests.support.instances import instances
from tests.support.processes import data_folder, write_config

TRACES = [f"pub{n}-{kind}" for n in (1, 2, 3, 5, 6) for kind in ("steady", "drift")]


def run(goals, pages, rivals=None, **terms):
    trace = [Visit(None, view_of(page)) for page in pages]
    return replay(trace, {"contracts": contracts_for(goals, rivals, **terms)})


@given(instances())
def test_optimum_and_bound_match_an_assignment_solver(instance):
    best, result = reference.optimum(*instance), run(*instance)
    assert result.optimum == pytest.approx(sum(best.values()) / 1000, abs=1e-9)
    assert result.bound == pytest.approx(reference.bound(instance[0], best) / 1000, abs=1e-9)


@settings(max_examples=150)
@given(instances(3, 8, slots=4), st.sampled_from([{}, {"c0": "x", "c1": "x"}]))
def test_on_pages_the_optimum_is_the_best_valid_assignment(instance, rivals):
    result = run(*instance, rivals)
    assert result.optimum == pytest.approx(
        reference.page_optimum(*instance, rivals) / 1000, abs=1e-9
    )
    assert result.report["revenue"] >= result.bound - 1e-8


@settings(max_examples=30)
@given(instances())
def test_a_shortfall_cost_is_added_to_w_for_policy_and_optimum_alike(instance):
    goals, pages = instance
    raised = [[({a: w + 3 for a, w in values.items()}, bid)] for ((values, bid),) in pages]
    result = run(goals, pages, shortfall_cpm=3)
    outcomes = reference.algorithm_4(goals, raised)
    assert result.optimum == pytest.approx(sum(reference.optimum(goals, raised).values()) / 1000)
    assert result.report["objective"] == pytest.approx(
        reference.revenue(goals, raised, outcomes) / 1000
    )
    assert result.report["revenue"] == pytest.approx(
        reference.revenue(goals, pages, outcomes) / 1000
    )


@pytest.mark.parametrize("name", [*TRACES, "pub5-pages", "ipinyou-2259"])
def test_the_outside_traces(name):
    folder = data_folder() / "traces"
    expected, config = (
        json.loads((folder / "expected.json").read_text())[name],
        load_config(folder / f"{name}.toml"),
    )
    result = replay(TraceFile(folder / f"{name}.csv.gz", config), config)
    assert result.report["slots"] == expected["rows"]
    assert result.optimum == pytest.approx(expected["optimum"], rel=1e-7)
    assert result.bound <= result.report["revenue"] <= result.optimum
    if "primal_dual_revenue" in expected:
        assert result.report["revenue"] == pytest.approx(expected["primal_dual_revenue"], rel=1e-4)


def test_arrays_are_checked():
    config, times = (
        {"contracts": [contract()]},
        np.array(["2026-03-02", "2026-03-03"], "datetime64[D]"),
    )
    assert [v.time for v in ArrayTrace([1, 2], [[1], [2]], ["a"], times=times)] == [
        1_772_409_600,
        1_772_496_000,
    ]
    assert replay(ArrayTrace([], np.empty((0, 1)), ["a"]), config).optimum == 0
    for bids, values, name, more in (
        ([-1], [[1]], "a", {}),
        ([1], [1], "a", {}),
        ([1], [[1]], "b", {}),
        ([1, 1], [[1], [1]], "a", {"times": [2, 1]}),
    ):
        with pytest.raises(TraceError):
            replay(ArrayTrace(bids, values, [name], **more), config)
    with pytest.raises(ConfigError, match="greedy"):
        replay([], config, "gredy")


def test_frequency_caps_hold_in_replay():
    visits = [
        Visit(float(t), PageView([Slot("s")], user=u))
        for t in range(20)
        for u in ("ann", "bob", None)
    ]
    capped = contract(impressions=99, frequency_cap={"impressions": 2, "seconds": 10})
    assert replay(visits, {"contracts": [capped]}).report["contracts"][0]["delivered"] == 8


def test_without_the_optimum_memory_does_not_grow_with_the_trace():
    def peak(rows):
        tracemalloc.start()
        trace = (Visit(None, PageView([Slot("s", bid=n % 5)])) for n in range(rows))
        replay(trace, {"contracts": [contract(impressions=10**6)]}, optimum=False)
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest

    assert peak(12_000) < peak(3000) + 60_000


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.mark.parametrize("kind", KINDS)
def test_generated_traces_are_seeded_and_replay_under_every_policy(cli, tmp_path, kind):
    for name in "ab":
        cli(f"generate {name}.csv.gz --kind {kind} --rows 400")
    assert (tmp_path / "a.csv.gz").read_bytes() == (tmp_path / "b.csv.gz").read_bytes()
    assert "exists already" in cli("generate a.csv", status=2)
    table = cli("replay a.csv.gz --config a.toml --html a.html")
    assert all(f"\n{policy} " in table for policy in POLICIES)
    report = json.loads(cli("replay a.csv.gz --config a.toml --json"))
    assert report["bound"] - 1e-6 <= report["revenue"] <= report["optimum"]
    assert f"{report['revenue']:,.4f}" in table
    if kind == "upper-triangular":
        assert report["revenue"] < 1.1 * report["bound"]


def test_output_files_keep_text_as_text_and_survive_a_failed_run(cli, tmp_path):
    name = "=1+<img src=x>"
    write_config(tmp_path / "c.toml", contracts=[contract(name, impressions=1)])
    (tmp_path / "t.csv").write_text("bid\n0.5\n3\n")
    cli("replay t.csv --config c.toml --decisions d.jsonl")
    first = json.loads((tmp_path / "d.jsonl").read_text().splitlines()[0])
    assert first["ads"] == [
        {"slot": "1", "source": "contract", "contract": name, "price": 4, "reserve": 2, "bid": 0.5}
    ]
    cli("replay t.csv --config c.toml --decisions d.csv --html r.html")
    (tmp_path / "t.csv").write_text("bid\n0.5\n-3\n")
    assert "line 3" in cli("replay t.csv --config c.toml --decisions d.csv --html r.html", status=2)
    assert "named twice" in cli("replay t.csv --config c.toml --decisions t.csv", status=2)

    rows = list(csv.DictReader((tmp_path / "d.csv").read_text().splitlines()))
    assert [(row["source"], row["contract"]) for row in rows] == [
        ("contract", "'" + name),
        ("exchange", ""),
    ]
    html = (tmp_path / "r.html").read_text()
    assert "&lt;img" in html
    assert not any(outside in html for outside in ("<img", "<script", "http"))
    assert not list(tmp_path.glob("*.partial"))


def test_a_terminal_gets_a_progress_bar(cli):
    cli("generate a.csv --rows 100")
    line = [
        sys.executable,
        "-m",
        "adserver",
        "replay",
        "a.csv",
        "--config",
        "a.toml",
        "--no-optimum",
    ]
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    subprocess.run(line, stdout=subprocess.DEVNULL, stderr=terminal, check=True)
    assert b"Replaying" in os.read(screen, 4096)
    os.close(screen)
    os.close(terminal)


def test_an_ended_contract_links_no_categories():
    link = contract("link", advertiser="a", category="banks", end="2026-01-01T00:00:00Z", cpm=0)
    config = {"contracts": [contract("a", category="cars"), contract("b", category="banks"), link]}
    page = PageView([Slot("1"), Slot("2")])
    result = replay([Visit(1.7e9, page), Visit(1.8e9, page)], config)
    assert result.report["revenue"] == result.optimum == 0.012


@pytest.mark.parametrize(
    ("terms", "times", "caveat"),
    [
        ({"end": "1970-01-31T00:00:00Z"}, [0, 7 * 86_400], "only part of the flight of 'a'"),
        ({"end": "1970-01-31T00:00:00Z"}, None, "no times"),
        ({"start": "1971-01-01T00:00:00Z"}, [0, 1], "no contract was eligible"),
        ({"hard_cap": True}, None, "caps of 'a'"),
        ({"end": "1970-01-08T00:00:00Z"}, [0, 7 * 86_400 - 60], None),
    ],
)
def test_a_comparison_that_misleads_says_so(terms, times, caveat):
    trace = ArrayTrace([1, 1], [[2], [2]], ["a"], times=times)
    warnings = replay(trace, {"contracts": [contract(impressions=np.int64(5), **terms)]}).warnings
    assert caveat in warnings[-1] if caveat else not warnings


def test_reading_options_and_slot_names_apply_to_csv(cli, tmp_path):
    write_config(tmp_path / "c.toml", policy="adaptive", auction={"slot_floors": {"top": 5}})
    for name in ("now.csv", "before.csv"):
        (tmp_path / name).write_text("Slot,paid\ntop,1\nside,2\n")
    line = "replay now.csv --config c.toml --column bid=paid --forecast before.csv --json"
    report = json.loads(cli(line))
    assert report["revenue"] == report["optimum"] == 0.002
