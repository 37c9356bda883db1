"""Random feasibility problems with a planted answer."""

import numpy as np

from solver_core.cones import Block, Product, Psd
from solver_core.problems.feasibility import FeasibilityProblem

CONES = {
    "orthant": [Block("nonneg", 40)],
    "soc": [Block("soc", 5)] * 6,
    "psd": [Block("psd", 6)],
    "product": [Block("nonneg", 7), Block("psd", 4), Block("soc", 6), Block("soc", 1)],
}


def product(blocks):
    return Product(block.build() for block in blocks)


def random_point(rng, cone):
    point = rng.standard_normal(cone.dimension)
    for factor, part in cone.parts():
        if isinstance(factor, Psd):
            square = point[part].reshape(factor.size, -1)
            point[part] = ((square + square.T) / 2).ravel()
    return point


def planted(seed, blocks, margin, rows=8):
    """A problem and a unit y. With margin > 0 the smallest eigenvalue of Aᵀy is the margin, and no
    y does much better. With margin < 0 an interior x has Ax = 0; with 0, an x on the boundary."""
    rng, cone = np.random.default_rng(seed), product(blocks)
    A = np.array([random_point(rng, cone) for _ in range(rows)])
    mixed = random_point(rng, cone)
    slack = cone.project(mixed)
    x = slack - mixed + max(-margin, 0) * cone.identity()
    A -= np.outer(A @ x, x) / (x @ x)
    if margin >= 0:
        A[0] = slack + margin * cone.identity()
    rotation = np.linalg.qr(rng.standard_normal((rows, rows)))[0]
    return FeasibilityProblem.create(rotation @ A, blocks), rotation[:, 0]


def eigenvalues(blocks, point):
    """Computed without the package's cones."""
    values, start = [], 0
    for block in blocks:
        part = point[start : (start := start + block.size ** (2 if block.cone == "psd" else 1))]
        if block.cone == "psd":
            values += list(np.linalg.eigvalsh(part.reshape(block.size, -1)))
        elif block.cone == "soc" and block.size > 1:
            values += [part[0] - np.linalg.norm(part[1:]), part[0] + np.linalg.norm(part[1:])]
        else:
            values += list(part)
    return np.array(values)
