"""How much of the time-out to keep back from `tmax`, for the reply to travel."""

_SETTLING = 0.02  # How far each timely answer moves the margin toward what it needed.


class Margin:
    """Doubles at a time-out, up to half of it, and settles a little above the overruns seen."""

    def __init__(self, timeout_ms: int, fixed_tmax_ms: int | None) -> None:
        self._timeout = timeout_ms
        self._fixed = fixed_tmax_ms
        self._least = self._margin = float(max(5, timeout_ms // 10))
        self._most = max(self._least, timeout_ms / 2)

    @property
    def tmax(self) -> int:
        return self._fixed or max(1, round(self._timeout - self._margin))

    def answered(self, tmax: int, elapsed_ms: float) -> None:
        needed = min(self._most, self._least + max(0, elapsed_ms - tmax))
        self._margin += _SETTLING * (needed - self._margin)

    def timed_out(self, tmax: int) -> None:
        self._margin = min(self._most, max(self._margin, 2 * (self._timeout - tmax)))
