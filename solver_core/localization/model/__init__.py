"""How an estimate is brought to the nearest minimum of its cost.

`gauss_newton` fits a whole model of any kind. It steps with the factored matrix JᵀWJ of
`information`, which `assembly` sums and `second_order` completes. `tag_fit` fits single positions,
and `links` merges repeated measurements.

The search of a network works on ranges alone. `network` holds their graph, `cost` their cost, and
`local_fit` fits a few sensors at a time. `free_network` fixes the frame where there are no anchors.
"""
