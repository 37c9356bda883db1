"""Ways out of a local minimum, in which part of the network is folded over the rest.

`moves` fits `groups` of sensors again from other places, while the rest stand still. `cuts` finds
the clusters that may be flipped, and `folds` the regions where residuals are large. `restarts`
changes a whole layout, or crosses two. A move that fits about as well as before is kept among the
`minima`, since it shows that a position is ambiguous.

Where nodes range to all within a radius, `unit_disk` counts the missing ranges as evidence too, and
`flips` chooses by that among fits that the ranges alone hardly tell apart.
"""
