"""Box problems: their data, and the judge of their answers."""

from solver_core.problems.box.problem import BoxProblem

__all__ = ["BoxProblem"]
