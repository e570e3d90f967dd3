"""`adserver forecast` and `adserver export`."""

import json
import time
from argparse import Namespace
from pathlib import Path

from msgspec.structs import replace

from adserver.analysis.forecasts.forecast import from_sample, from_trace
from adserver.analysis.forecasts.request import ForecastJob, ForecastRequest, read_draft
from adserver.analysis.forecasts.text import as_text
from adserver.analysis.traces.from_sample import sampled_visits
from adserver.analysis.traces.visit import Visit
from adserver.analysis.traces.writing import write_trace
from adserver.campaigns.contract import Contract
from adserver.cli.arguments import Commands, add_command
from adserver.cli.input_options import (
    STORED_CONTRACTS_FLAG,
    add_stored_option,
    add_trace_options,
    open_trace,
    read_store,
    records_in,
    with_stored,
)
from adserver.cli.output import output_file
from adserver.config import Config, load_config
from adserver.core.changes import DELIVERED
from adserver.errors import AdServerError, InvalidInputError
from adserver.inputs.spreadsheets import marked_encoding
from adserver.ledger import traffic_sample
from adserver.serving.sampling import recent

_LARGEST_DRAFT = 4 << 20


def add_commands(commands: Commands) -> None:
    """Add `forecast` and `export` to the command line."""
    parser = add_command(commands, "forecast", forecast)
    parser.add_argument("--contract", type=Path, metavar="DRAFT.json", help="in the API's JSON")
    parser.add_argument("--history", type=Path, metavar="TRACE", help="by default the sample")
    parser.add_argument("--json", action="store_true", help="print what the API would answer")
    add_stored_option(parser)
    add_trace_options(parser)

    parser = add_command(commands, "export", export)
    parser.add_argument("trace", type=Path, metavar="TRACE", help=".csv or .jsonl, and .gz or not")


def forecast(arguments: Namespace) -> None:
    """Say whether a draft contract can be sold and for how little, and which are at risk."""
    config = load_config(arguments.config)
    if arguments.history and arguments.stored_contracts:  # The sample comes with them anyway.
        config = with_stored(config, read_store(config))
    draft = arguments.contract and _read_draft_file(arguments.contract)
    request = ForecastRequest.from_config(config, time.time(), draft)

    try:
        if arguments.history:
            # The reader spells columns and labels as the contracts do, so it has to know the draft.
            others = [each for each in config.contracts if not draft or each.id != draft.id]
            reading = replace(config, contracts=[*others, draft]) if draft else config
            answer = from_trace(request, open_trace(arguments, arguments.history, reading))
        else:
            answer = from_sample(_job_from_store(config, request))
    except InvalidInputError as error:
        raise AdServerError(f"{arguments.contract}: {error}") from None
    print(json.dumps(answer, indent=2) if arguments.json else as_text(answer, config.currency))


def export(arguments: Namespace) -> None:
    """Write the server's own traffic sample as a trace, while it runs or not."""
    config = load_config(arguments.config)
    trace = arguments.trace
    database = config.store.sqlite_path
    own_files = [Path(each).resolve() for each in (arguments.config, database) if each]
    if trace.resolve() in own_files:
        raise AdServerError(f"{trace}: is the server's own file, and would be overwritten")

    stored = read_store(config, traffic_sample.KIND)
    documents = stored.documents[traffic_sample.KIND]
    if not documents:
        cause = "no page view has been served" if config.sample.enabled else "it is turned off"
        raise AdServerError(f"the traffic sample is empty: {cause}")

    known = {contract.id for contract in with_stored(config, stored).contracts}
    visits = sampled_visits(documents, config.sample.pages_per_hour)
    with output_file(trace) as file:
        count = write_trace((_valuing_only(known, each) for each in visits), file, trace.name)

    if trace.is_file():  # Or else it may be standard output.
        flag = f" {STORED_CONTRACTS_FLAG}" if len(known) > len(config.contracts) else ""
        command = f"adserver replay {trace} --config {arguments.config}{flag}"
        print(f"Wrote {count:,} page views. Next: {command}")


def _read_draft_file(path: Path) -> Contract:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_DRAFT + 1)
        if len(data) > _LARGEST_DRAFT:
            raise AdServerError(f"{path}: is over the limit of {_LARGEST_DRAFT:,} bytes")
        return read_draft(data.decode(marked_encoding(data) or "utf-8"))
    except OSError as error:
        raise AdServerError(f"{path}: cannot be read: {error.strerror}") from None
    except UnicodeError:
        raise AdServerError(f"{path}: is not UTF-8; save it as UTF-8") from None
    except InvalidInputError as error:
        raise AdServerError(f"{path}: {error}") from None


def _job_from_store(config: Config, request: ForecastRequest) -> ForecastJob:
    """A forecast job on the stored sample. It fills in the request's contracts and deliveries."""
    stored = read_store(config, traffic_sample.KIND)
    records = {record.contract.id: record for record in records_in(stored)}
    request.contracts = list(with_stored(config, stored).contracts)
    request.delivered = {name: stored.totals.get(DELIVERED + name, 0) for name in records}
    request.amendments = {name: record.last_amendment for name, record in records.items()}
    documents = recent(stored.documents[traffic_sample.KIND], config, request.now)
    return ForecastJob(request, documents, config.sample.pages_per_hour)


def _valuing_only(contract_ids: set[str], visit: Visit) -> Visit:
    """The visit without `values` for other contracts than these, which replay would refuse."""
    slots = []
    for slot in visit.view.slots:
        if slot.values:
            values = {name: cpm for name, cpm in slot.values.items() if name in contract_ids}
            slots.append(replace(slot, values=values))
        else:
            slots.append(slot)
    return replace(visit, view=replace(visit.view, slots=slots))
