"""The public API of replay, which tells what policies would have earned on a trace of traffic."""

from adserver.analysis.replay.runner import ReplayResult, replay
from adserver.analysis.traces.arrays import ArrayTrace
from adserver.analysis.traces.trace_file import TraceFile

__all__ = ["ArrayTrace", "ReplayResult", "TraceFile", "replay"]
