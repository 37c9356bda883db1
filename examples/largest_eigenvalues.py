"""The sum of the k largest eigenvalues of M is the maximum of ⟨M, X⟩ with tr X = k and 0 ⪯ X ⪯ I.

Start `coneserve serve`, then run this file. `CONESERVE_URL` names another server.
"""

import numpy as np
import scipy.sparse as sp

import coneserve

n, k = 12, 3
M = np.random.default_rng(0).standard_normal((n, n))
M = (M + M.T) / 2

# X ⪯ I needs a second block Z ⪰ 0, with Xᵢⱼ + Zᵢⱼ = Iᵢⱼ for each i ≤ j. An entry off the diagonal
# counts twice in ⟨A, X⟩, so it is ½.
i, j = np.triu_indices(n)
complement = {
    "format": "coo",
    "count": i.size,
    "size": 2 * n,
    "index": np.tile(np.arange(i.size), 2),
    "row": np.append(i, n + i),
    "col": np.append(j, n + j),
    "data": np.tile(np.where(i == j, 1.0, 0.5), 2),
    "triangle": True,
}
nothing = np.zeros((n, n))
problem = coneserve.sdp(
    sp.block_diag([M, nothing]),
    [complement, sp.block_diag([np.eye(n), nothing])],
    np.append(i == j, k),
    blocks=[("psd", n), ("psd", n)],
    sense="max",
)
with coneserve.Client() as client:
    solution = client.solve(problem)

expected = np.linalg.eigvalsh(M)[-k:].sum()
print(f"The program gives {solution.objective:.5f}, and the eigenvalues add up to {expected:.5f}.")
assert abs(solution.objective - expected) < 1e-4
