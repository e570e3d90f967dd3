"""`adserver replay` and `adserver generate`."""

import codecs
import csv
import json
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import msgspec
from tqdm import tqdm

from adserver.analysis.replay.runner import OPTIMUM_SECONDS
from adserver.analysis.replay.text_report import text_report
from adserver.analysis.traces.generate import KINDS
from adserver.analysis.traces.trace_file import TraceFile
from adserver.analysis.traces.visit import Visit
from adserver.cli.arguments import Commands, add_command, whole_number
from adserver.cli.input_options import (
    add_stored_option,
    add_trace_options,
    open_trace,
    read_store,
    with_stored,
)
from adserver.cli.output import output_file
from adserver.config import Config, load_config
from adserver.core.policies import POLICIES
from adserver.errors import AdServerError
from adserver.inputs.spreadsheets import escape_formula
from adserver.replay import replay as run_replay
from adserver.web.html.replay_report import html_report

_AD_COLUMNS = ("slot", "source", "contract", "price", "reserve", "bid")
_SAMPLE_COLUMNS = ("bid_hidden", "weight")
_MOST_GENERATED_CELLS = 200_000_000


def add_commands(commands: Commands) -> None:
    """Add `replay` and `generate` to the command line."""
    parser = add_command(commands, "replay", replay)
    add = parser.add_argument
    add("trace", type=Path, metavar="TRACE", help="CSV, JSON Lines or Parquet")
    add("--policy", action="append", choices=POLICIES, help="may be repeated; by default all")
    add("--json", action="store_true", help="print the first or the configured policy's report")
    add("--html", type=Path, metavar="FILE", help="write a report with charts")
    add("--decisions", type=Path, metavar="FILE", help="write each decision: JSON Lines, or .csv")
    add("--no-optimum", action="store_true", help="skip the optimum, and stream in bounded memory")
    add(
        "--optimum-seconds",
        type=whole_number(0, 10**6),
        default=OPTIMUM_SECONDS,
        metavar="N",
        help=f"how long to search before giving a bound instead; by default {OPTIMUM_SECONDS}",
    )
    add("--forecast", metavar="TRACE", help="an earlier trace that primes the adaptive policy")
    add_stored_option(parser)
    add_trace_options(parser)

    add = add_command(commands, "generate", generate, config=False).add_argument
    add("trace", type=Path, metavar="TRACE", help="a .csv or .csv.gz file; a .toml goes beside it")
    add("--kind", choices=KINDS, default="steady", help="by default steady")
    add("--rows", type=whole_number(1, 10_000_000), metavar="N", help="20,000; a month 40,000")
    add("--contracts", type=whole_number(1, 1000), metavar="N", help="8; a month 30")
    add("--seed", type=whole_number(0, 2**63), default=1, metavar="N")
    add("--force", action="store_true", help="overwrite the two files")


def replay(arguments: Namespace) -> None:
    """Run a trace through the engine, and compare policies with the offline optimum."""
    config = load_config(arguments.config)
    if arguments.stored_contracts:
        config = with_stored(config, read_store(config))
    default_policies = [config.policy] if arguments.json else [config.policy, *POLICIES]
    policies = arguments.policy or default_policies
    trace = open_trace(arguments, arguments.trace, config)
    forecast = arguments.forecast and open_trace(arguments, arguments.forecast, config)
    _refuse_to_overwrite(arguments, config)

    with ExitStack() as outputs:
        html = arguments.html and outputs.enter_context(output_file(arguments.html))
        on_decision = None
        if arguments.decisions:
            file = outputs.enter_context(output_file(arguments.decisions))
            as_csv = arguments.decisions.suffix.lower() == ".csv"
            on_decision = _decision_writer(file, as_csv=as_csv)

        visits = _with_progress(trace)
        optimum = not arguments.no_optimum
        result = run_replay(
            visits,
            config,
            policies,
            optimum=optimum,
            forecast=forecast,
            on_decision=on_decision,
            optimum_seconds=arguments.optimum_seconds,
        )
        if html:
            page = html_report(result, arguments.trace.name, config.timezone)
            html.write(page.encode(errors="replace"))

    if not arguments.json:
        print(text_report(result))
    else:
        others = {"policies": list(result.reports.values())} if len(result.reports) > 1 else {}
        print(json.dumps(result.report | {"warnings": result.warnings} | others, indent=2))


def generate(arguments: Namespace) -> None:
    """Write a seeded sample trace, and a configuration for it."""
    trace: Path = arguments.trace
    if not trace.name.endswith((".csv", ".csv.gz")):
        raise AdServerError(f"{trace}: the name must end in .csv or .csv.gz")
    config = trace.with_name(trace.name.rpartition(".csv")[0] + ".toml")
    for path in (trace, config):
        if path.exists() and not arguments.force:
            raise AdServerError(f"{path}: exists already; --force overwrites it")

    usual_rows, usual_count = (40_000, 30) if arguments.kind == "month" else (20_000, 8)
    row_count = arguments.rows or usual_rows
    contract_count = arguments.contracts or usual_count
    if row_count * contract_count > _MOST_GENERATED_CELLS:
        raise AdServerError(f"--rows times --contracts must be at most {_MOST_GENERATED_CELLS:,}")

    sample = KINDS[arguments.kind](row_count, contract_count, arguments.seed)
    with output_file(trace) as rows, output_file(config) as contracts:
        contracts.write(sample.configuration().encode())
        sample.write_trace(rows, compressed=trace.suffix == ".gz")
    print(f"Wrote {trace} and {config}. Next: adserver replay {trace} --config {config}")


def _refuse_to_overwrite(arguments: Namespace, config: Config) -> None:
    """Raise if an output of `replay` is also one of its inputs, or its other output."""
    inputs = arguments.trace, arguments.config, arguments.forecast or config.adaptive.forecast
    outputs = arguments.html, arguments.decisions
    paths = [Path(file).resolve() for file in (*inputs, *outputs) if file]
    for output in outputs:
        if output and paths.count(output.resolve()) > 1:
            raise AdServerError(f"{output}: is named twice, and would be overwritten")


def _with_progress(trace: TraceFile) -> Iterator[Visit]:
    """The trace's visits, with a progress bar that follows the bytes read."""
    size = trace.path.stat().st_size if trace.path.is_file() else None
    # With disable=None, the bar shows only on a terminal.
    with tqdm(
        total=size, desc="Replaying", unit="B", unit_scale=True, disable=None, leave=False
    ) as bar:
        for number, visit in enumerate(trace):
            if number % 512 == 0:
                bar.update(trace.bytes_read - bar.n)
            yield visit


def _decision_writer(file: BinaryIO, *, as_csv: bool) -> Callable[[dict[str, Any]], None]:
    """A function that writes each decision: as a line of JSON, or as a CSV row for each ad."""
    table = csv.writer(codecs.getwriter("utf-8")(file))
    titles: list[str] = []

    def write_line(decision: dict[str, Any]) -> None:
        file.write(msgspec.json.encode(decision) + b"\n")

    def write_rows(decision: dict[str, Any]) -> None:
        sampled = "weight" in decision or "bid_hidden" in decision["ads"][0]
        if not titles:
            titles.extend(["page", "time", *_AD_COLUMNS, *(_SAMPLE_COLUMNS if sampled else ())])
            table.writerow(titles)

        for ad in decision["ads"]:
            row = [
                decision["page"],
                decision["time"],
                *(escape_formula(ad[c]) for c in _AD_COLUMNS),
            ]
            if sampled or len(titles) > len(row):
                row += [str(ad.get("bid_hidden", False)).lower(), decision.get("weight", 1)]
            table.writerow(row)

    return write_rows if as_csv else write_line
