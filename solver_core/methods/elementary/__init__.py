"""What the four algorithms of Peña and Soheili share.

Each keeps a point x of Δ = {x in the cone: ⟨identity, x⟩ = 1} and a y in the range of A, and ends
when Aᵀy is interior or Ax is zero. `system` scales the problem, `steps` iterates, `run` reports.
"""
