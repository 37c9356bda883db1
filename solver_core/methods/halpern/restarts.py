"""When a Halpern iteration restarts, and how it then weighs the primal against the dual."""

import math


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
            error <= 0.2 * self._first
            or (rose and error <= 0.5 * self._first)
            or since_restart >= 0.36 * total
        )


class PrimalWeight:
    """The ratio of dual to primal step, steered toward the ratio of the distances they travel."""

    def __init__(self, value: float = 1.0) -> None:
        self.value = self._fallback = value
        self._accumulated = 0.0
        self._best_balance = math.inf

    def update(self, primal_distance: float, dual_distance: float, imbalance: float = 1.0) -> None:
        """Adjust at a restart. `imbalance` is the dual residual over the primal one."""
        sound = all(1e-16 < distance < 1e12 for distance in (primal_distance, dual_distance))
        if sound and 1e-8 < imbalance < 1e8:
            miss = math.log(dual_distance / primal_distance / self.value)
            self._accumulated = 0.3 * self._accumulated + miss
            self.value *= math.exp(0.99 * miss + 0.01 * self._accumulated)
        else:
            self.value, self._accumulated = self._fallback, 0.0
        if 0 < imbalance < math.inf and (balance := abs(math.log(imbalance))) < self._best_balance:
            self._best_balance, self._fallback = balance, self.value
