"""Rough layouts from which a fit can start.

`trilateration` searches for tags, and `windows` starts tracks. A network is searched `as_ranges`:
`given` completes the user's positions, `paths` trilaterates from shortest paths, `stitching` joins
the local layouts of `patches`, and `relaxation` solves a semidefinite program. A network's start is
NaN for the components about which it has nothing to say.
"""
