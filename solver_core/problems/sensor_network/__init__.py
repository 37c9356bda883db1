"""Sensor networks: their data, their points and the check of their answers.

`problem` holds the data, which `readings` and `inputs` validate, and `history` extends from an
earlier job. `frame` centres and scales it into a `model`: the `measurements` with their `residuals`
and `losses`, and the unknowns of `motion`. A method offers a `placement`. `check` gives its status,
`report` its fields, and `warnings` what the data deserves.
"""

from solver_core.problems.sensor_network.problem import COORDINATES, LOSSES, SensorNetwork

__all__ = ["COORDINATES", "LOSSES", "SensorNetwork"]
