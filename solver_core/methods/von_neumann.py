"""Von Neumann's algorithm on a cone (Epelman and Freund; as given by Peña and Soheili).

It moves y = Ax towards zero, and so finds either answer. The practical form takes the same steps on
a better conditioned system.
"""

from collections.abc import Iterator

from solver_core.forms.feasibility import Image, System
from solver_core.method import Method
from solver_core.options import PaperParams
from solver_core.runs.feasibility import State, is_interior, variant


def step(point: Image, column: Image, lowest: float) -> Image:
    """Go to the point nearest to zero between y = Ax and a = A·x(y), where `lowest` is v = a·y.

    The slides assume ‖a‖ = 1. In general x ← λx + (1 − λ)·x(y), with

        λ = (‖a‖² − v)/(‖y‖² − 2v + ‖a‖²).
    """
    distance = max(point.squared_norm - 2 * lowest + column.squared_norm, 1e-300)  # ‖y − a‖²
    share = (point.squared_norm - lowest) / distance  # 1 − λ
    return point.towards(column, min(max(share, 0.0), 1.0))


def steps(system: System, point: Image, params: PaperParams) -> Iterator[State]:
    column, eigenvalues = system.vertex(system.slack(point.y))
    while True:
        if not is_interior(eigenvalues):  # otherwise y is the answer already
            point = step(point, column, float(eigenvalues.min()))
            column, eigenvalues = system.vertex(system.slack(point.y))
        yield State(point, point.y, eigenvalues)


METHOD = Method(
    summary="Von Neumann's algorithm: an exact line search towards Ax = 0.",
    variants={"feasibility": variant(steps)},
    params=PaperParams,
)
