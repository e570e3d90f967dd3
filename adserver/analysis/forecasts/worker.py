"""One forecast in a process of its own: a job on standard input, the answer on standard output."""

import gc
import sys

import msgspec

from adserver.analysis.forecasts.forecast import from_sample
from adserver.analysis.forecasts.request import ForecastJob
from adserver.errors import ConflictError


def main() -> None:
    """Answer the job on standard input, in JSON. Too little history gives `{"error": ...}`."""
    gc.disable()  # It makes many small objects, and ends soon.
    try:
        reply = from_sample(msgspec.json.decode(sys.stdin.buffer.read(), type=ForecastJob))
    except ConflictError as error:
        reply = {"error": str(error)}
    sys.stdout.buffer.write(msgspec.json.encode(reply))
