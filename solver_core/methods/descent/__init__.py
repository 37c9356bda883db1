"""What the first-order methods on a quadratic share.

A space (`box`, `simplex`, `psd`) puts a problem's `objective` and feasible set on the device and
measures points. A stepper, which each method brings, moves the point. `run` joins the two.
"""
