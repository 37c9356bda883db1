"""How far each position of the best fit can be trusted.

`noise` estimates the ranges' standard deviation and finds outliers. `rigidity` tells whether the
ranges fix a sensor at all, `covariance` how precisely, and `ambiguity` whether in one place only.
"""
