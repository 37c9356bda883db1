"""When a Halpern iteration restarts, and how it then weighs the primal against the dual."""

import math

_SUFFICIENT, _NECESSARY = 0.2, 0.5  # shares of an epoch's first error, as in cuPDLPx
_LONGEST_EPOCH = 0.2  # of all steps so far, so that a poor primal weight is corrected soon
_GAIN = 0.8  # of the way to the measured ratio; a full move would follow its noise
_BIGGEST_MISS = 100.0  # one epoch, in which a side may have stood still, is trusted no further
_WIDEST = 1e8  # the root of double precision: beyond it, one side's step is lost in rounding


class RestartRule:
    """Watches the fixed-point error (the rule of cuPDLPx and HPR-LP)."""

    def __init__(self) -> None:
        self.begin(math.inf)

    def begin(self, error: float) -> None:
        """Start an epoch at this error."""
        self._first = self._previous = error

    def due(self, error: float, since_restart: int, total: int) -> bool:
        """Whether the error fell far, or fell and turned, or the epoch has grown too long."""
        rose, self._previous = error > self._previous, error
        return (
            error <= _SUFFICIENT * self._first
            or (rose and error <= _NECESSARY * self._first)
            or since_restart >= _LONGEST_EPOCH * total
        )


class PrimalWeight:
    """The ratio of dual to primal step, steered toward the ratio of the distances they travel."""

    def __init__(self, value: float = 1.0) -> None:
        self.value = self._first = value

    def update(self, primal_distance: float, dual_distance: float) -> None:
        """Adjust at a restart, by a bounded factor: one side may hardly have moved."""
        if max(primal_distance, dual_distance) > 1e-16:
            miss = _within(
                (dual_distance + 1e-99) / (primal_distance + 1e-99) / self.value, _BIGGEST_MISS
            )
            self.value = self._first * _within(self.value / self._first * miss**_GAIN, _WIDEST)


def _within(ratio: float, limit: float) -> float:
    return min(max(ratio, 1 / limit), limit)
