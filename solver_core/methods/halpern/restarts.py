"""When a Halpern iteration restarts, and how it then weighs the primal against the dual."""

import math

T = dict(gain=0.8, bias=0.0, most=10, clip=100.0, range=1e8, suf=0.2, nec=0.5, art=0.2)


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
            error <= T["suf"] * self._first
            or (rose and error <= T["nec"] * self._first)
            or since_restart >= T["art"] * total
        )


class PrimalWeight:
    """The ratio of dual to primal step, steered toward the ratio of the distances they travel."""

    def __init__(self, value: float = 1.0) -> None:
        self.value = value

    def update(self, primal_distance: float, dual_distance: float) -> None:
        if not (primal_distance > 1e-16 or dual_distance > 1e-16):
            return
        ratio = (dual_distance + 1e-300) / (primal_distance + 1e-300) / self.value
        ratio = min(max(ratio, 1 / T["clip"]), T["clip"])
        self.value = min(max(self.value * ratio ** T["gain"], 1 / T["range"]), T["range"])
