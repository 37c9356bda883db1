"""How far each position of the best fit can be trusted.

`noise_model` says how the measurements err. It takes each sensor's level from `pooling`, shared
errors from `correlation` and `arrivals`, and simple statistics from `noise`. `consistency` tells
whether any position explains a sensor's measurements, `rigidity` whether they fix it, `covariance`
how precisely, and `ambiguity` whether in one place only.
"""
