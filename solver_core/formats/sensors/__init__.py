"""Sensor networks from the files that radios, phones and spreadsheets write.

`sources` finds the tables in the files, where `decawave` and `groups` put odd ones into rows, and
`header` finds the kind and layout of each. A `sheet` holds a table's columns, to which `titles`,
`ends` and `times` give roles, unless the user's `naming` does.
`anchors` and `layouts` read them, `log` leaves out the gaps, `scale` brings all lengths to one
unit, and `network` puts the problem together.
"""

from solver_core.formats.sensors.network import read_files
from solver_core.formats.sensors.sources import holds_network

__all__ = ["holds_network", "read_files"]
