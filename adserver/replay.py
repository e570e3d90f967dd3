"""What would this have earned on my traffic? The names in `__all__` are public."""

from adserver.analysis.replay.runner import ReplayResult, replay
from adserver.analysis.traces.arrays import ArrayTrace
from adserver.analysis.traces.trace_file import TraceFile

__all__ = ["ArrayTrace", "ReplayResult", "TraceFile", "replay"]
