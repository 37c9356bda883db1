"""What a layout costs, and how it is brought to the nearest minimum of that cost.

`network` holds the graph, `cost` the cost with its gradient, and `information` the factored matrix
JᵀWJ. `gauss_newton` fits the whole network and `local_fit` a few sensors at a time. `free_network`
fixes the frame where there are no anchors. The residual and the loss of a single range are shared
with the check, in `solver_core.problems.sensor_network.losses`.
"""
