"""Goemans and Williamson's max-cut: bound the largest cut, then round the factor to a cut.

Start `coneserve serve`, then run this file. `CONESERVE_URL` names another server.
"""

import numpy as np
import scipy.sparse as sp

import coneserve

nodes = 1000
rng = np.random.default_rng(0)
edges = sp.random_array((nodes, nodes), density=3 / nodes, rng=rng).sign()
laplacian = sp.csr_array(sp.csgraph.laplacian(edges + edges.T))

# Maximise ⟨L/4, X⟩ with every Xᵢᵢ = 1. Row i of the identity is the vector of constraint i.
problem = coneserve.sdp(laplacian / 4, coneserve.rank_one(sp.eye_array(nodes)), 1, sense="max")
with coneserve.Client() as client:
    solution = client.solve(problem, method="low_rank", tolerance=1e-4)

# X = VVᵀ puts each node on a sphere, and a random hyperplane cuts the sphere in two.
V = solution.blocks[0]["factor"]
sides = np.sign(V @ rng.standard_normal((V.shape[1], 100)))
best = np.max(np.sum(sides * (laplacian @ sides), axis=0)) / 4

print(f"The relaxation is {solution.status} at rank {V.shape[1]}.")
print(f"No cut exceeds {solution.objective:.1f}, and rounding found one of {best:.0f}.")
assert 0.878 * solution.objective <= best <= solution.objective
