"""Sensor networks: their data, their points and the check of their answers.

`problem` holds the data, which `inputs` validates. `frame` carries it into the centred and scaled
network of `scaled`, on which `losses` defines the cost. A method offers a `placement`, and `check`
turns that into the solution, with the `warnings` that the data deserves.
"""

from solver_core.problems.sensor_network.problem import COORDINATES, LOSSES, SensorNetwork

__all__ = ["COORDINATES", "LOSSES", "SensorNetwork"]
