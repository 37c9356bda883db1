"""What the three potential methods share.

Each lowers φ(z) = ρ·ln(f(z) − δ) − Σ ln(distance to a bound), for a convex quadratic f and a lower
bound δ on its minimum. `bounded` poses box and simplex problems in this form and `self_dual`
linear programs; `ye` and `skajaa` hold the steps.
"""
