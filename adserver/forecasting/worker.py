"""One forecast in a process of its own: a job on standard input, the answer on standard output."""

import gc
import sys

import msgspec

from adserver.errors import ConflictError
from adserver.forecasting.forecast import from_sample
from adserver.forecasting.question import Job


def main() -> None:
    gc.disable()  # It makes many small objects, and ends soon.
    try:
        reply = from_sample(msgspec.json.decode(sys.stdin.buffer.read(), type=Job))
    except ConflictError as error:
        reply = {"error": str(error)}
    sys.stdout.buffer.write(msgspec.json.encode(reply))
