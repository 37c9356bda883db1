"""A CVXPY solver that runs on a coneserve server: `problem.solve(solver=Solver(url))`."""

try:
    from coneserve.cvxpy._solver import Solver
except ModuleNotFoundError as error:
    raise ImportError("coneserve.cvxpy needs CVXPY: install coneserve-client[cvxpy]") from error

__all__ = ["Solver"]
