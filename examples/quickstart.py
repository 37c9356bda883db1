"""A localization, a linear program and a semidefinite program, solved by a running server.

Start `coneserve serve`, then run this file. `CONESERVE_URL` names another server.
"""

import numpy as np

import coneserve

with coneserve.Client() as client:
    anchors = {"a": [0, 0], "b": [10, 0], "c": [0, 10]}
    ranges = [("a", "tag", 5.0, 0.1), ("b", "tag", 8.06, 0.1), ("c", "tag", 6.71, 0.1)]
    fix = client.localize(anchors, ranges)
    tag = fix.sensors["tag"]
    print(f"The tag is at {fix.positions['tag'].round(2)} ± {tag.std:.2f}, flagged {tag.flag}.")

    # Maximise 3x + y with x + y ≤ 4, 0 ≤ x ≤ 3 and y ≥ 0.
    plan = client.solve(coneserve.lp([3, 1], [[1, 1]], row_upper=[4], upper=[3, None], sense="max"))
    print(f"The plan is {plan.status}: x = {plan.x.round(4)}, worth {plan.objective:.4f}.")

    # The semidefinite bound on the largest cut of a ring of five nodes.
    ring = np.roll(np.eye(5), 1, axis=1)
    laplacian = 2 * np.eye(5) - ring - ring.T
    cut = client.solve(coneserve.sdp(laplacian / 4, coneserve.rank_one(np.eye(5)), 1, sense="max"))
    print(f"No cut of the ring has more than {cut.objective:.4f} edges.")
