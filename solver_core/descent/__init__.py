"""The one framework for the first-order methods that descend on a quadratic.

A `Model` (model.py) is a quadratic on the device, with the set over which it is minimised. There is
one for each problem type: `box`, `simplex`, `psd` for least squares on matrices, and `self_dual`
for a linear program. A method brings a `Stepper`, which moves a point of any model. `run` and `lp`
join the two and report to the driver.

The interior methods also share the logarithmic barrier (`log_barrier`), a line search along
conjugate directions (`interior`), and the potential function (`potential`).
"""
