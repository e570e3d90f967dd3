"""Prime the adaptive policy with an earlier trace."""

from collections.abc import Iterable

from adserver.analysis.traces.trace_file import TraceFile
from adserver.analysis.traces.visit import Visit
from adserver.config import Config
from adserver.core.learning.learner import Learner


def prime(learner: Learner, config: Config, trace: Iterable[Visit] | None = None) -> None:
    """Teach the learner `trace`, or else the trace in `adaptive.forecast` if there is one."""
    if trace is None and config.adaptive.forecast:
        trace = TraceFile(config.adaptive.forecast, config)
    visits = ((visit.time, visit.view, visit.weight, visit.floors) for visit in trace or ())
    learner.prime(visits, config.catalog())
