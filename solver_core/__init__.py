"""The mathematics of coneserve, usable alone: `solve(problem, options)`.

Importing this package loads neither Numba nor CuPy; a back end does when a solve first needs it.
"""

from solver_core.driver import solve
from solver_core.errors import ProblemError
from solver_core.options import Options
from solver_core.solution import Solution, Status

__all__ = ["Options", "ProblemError", "Solution", "Status", "solve"]
