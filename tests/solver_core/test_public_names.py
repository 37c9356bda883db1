"""What the first release offered stays importable from the same place."""

from importlib import import_module

import pytest

pytestmark = pytest.mark.no_solver
RELEASED = {
    "": "Options ProblemError Solution Status solve",
    ".errors": "ProblemError TooLargeError DeviceError DeviceMemoryError",
    ".formats": "detect read",
    ".formats.mps": "read_mps",
    ".formats.sdpa": "read_sdpa",
    ".formats.sensor_csv": "read_network",
    ".problems": "Problem",
    ".problems.lp": "LinearProgram LpPoint",
    ".problems.box": "BoxProblem",
    ".problems.simplex": "SimplexProblem",
    ".problems.quadratic": "Quadratic QuadraticPoint",
    ".problems.sdp": "SemidefiniteProgram SdpPoint CooGroup DenseGroup RankOneGroup mirrored",
    ".problems.sensor_network": "SensorNetwork",
    ".problems.feasibility": "FeasibilityProblem FeasibilityPoint",
    ".cones": "Block as_blocks",
    ".driver": "Host solve",
    ".trace": "TraceBudget",
    ".catalogue": "NAMES admit find methods stage",
    ".backends": "open_backend",
}


@pytest.mark.parametrize("module", RELEASED)
def test_released_names_are_where_they_were(module):
    found = import_module(f"solver_core{module}")
    assert [name for name in RELEASED[module].split() if not hasattr(found, name)] == []
