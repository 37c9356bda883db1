"""Sensor networks as two CSV files: anchors and ranges."""

from typing import Any

from solver_core.formats.sensors import read_files
from solver_core.problems.sensor_network import SensorNetwork


def read_network(anchors_text: str, ranges_text: str, **settings: Any) -> SensorNetwork:
    """Read both files, of which the anchors may be empty. `settings` are those of `read_files`."""
    return read_files({"anchors": anchors_text, "ranges": ranges_text}, **settings)
