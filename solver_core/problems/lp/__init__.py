"""Linear programs: their data, their points and the judge of their answers."""

from solver_core.arrays import finite
from solver_core.problems.lp.program import LinearProgram, LpPoint

__all__ = ["LinearProgram", "LpPoint", "finite"]
