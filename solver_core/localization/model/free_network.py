"""Networks with no anchors, whose layout is known only up to a rigid motion and a reflection."""

from itertools import combinations

import numpy as np
from scipy import linalg

from solver_core.arrays import Dense, Mask
from solver_core.localization.model.geometry import nearest_orthogonal
from solver_core.localization.model.network import Network
from solver_core.problems.sensor_network.losses import TINY


def frame_nodes(network: Network, x: Dense) -> Mask:
    """Choose the nodes that define the frame: the anchors, or a tightly linked simplex of sensors.

    The simplex is a fat one in the rough layout x. A flat one would not fix the reflection.
    """
    held = np.arange(network.nodes) >= network.count
    if held.any():
        return held
    held[network.degree.argmax()] = True
    axes = _free_axes(network)
    arms = (x - x[held])[:, :axes]
    for _ in range(min(axes, network.count - 1)):
        links = np.where(held, -1.0, network.adjacency @ held.astype(np.float64))
        heights = np.linalg.norm(arms, axis=1) + TINY
        corner = np.lexsort((heights * np.minimum(network.degree, 4 * axes), links))[-1]
        held[corner] = True
        arms = arms - np.outer(arms @ arms[corner], arms[corner]) / heights[corner] ** 2
    return held


def datum(network: Network, x: Dense, held: Mask) -> Dense:
    """Return 1 for just enough coordinates of the `held` sensors to stop all rigid motion."""
    pinned = np.zeros(network.count * network.dim)
    if not len(network.anchors):
        motions = rigid_motions(network, x, held)
        order = linalg.qr(motions.T, mode="r", pivoting=True)[1]
        pinned[order[: motions.shape[1]]] = 1.0
    return pinned.reshape(-1, network.dim)


def alignment(network: Network, x: Dense, known: Dense, first: int) -> tuple[Dense, Dense]:
    """Return the rotation and shift for which x @ rotation + shift is in the frame of the answer.

    That frame is the one nearest to the `known` positions. Without any, it is centred on the
    sensors, with their principal axes, longest first, and no negative coordinate at `first`.
    """
    axes, given = _free_axes(network), ~np.isnan(known[:, 0])
    rotation, shift = np.eye(network.dim), np.zeros(network.dim)
    points = x[given, :axes] if given.any() else x[:, :axes]
    centre = points.mean(axis=0)
    if given.any():
        shift[:axes] = known[given, :axes].mean(axis=0)
        rotation[:axes, :axes] = nearest_orthogonal(
            (points - centre).T @ (known[given] - shift)[:, :axes]
        )
    else:
        principal = np.linalg.eigh((points - centre).T @ (points - centre))[1][:, ::-1]
        rotation[:axes, :axes] = principal * np.where(
            (points[first] - centre) @ principal < 0, -1, 1
        )
    shift[:axes] -= centre @ rotation[:axes, :axes]
    return rotation, shift


def _free_axes(network: Network) -> int:
    """Count the axes along which the network can move. Fixed heights rule out the vertical."""
    return network.dim - int(not np.isnan(network.height).all())


def rigid_motions(network: Network, x: Dense, moving: Mask) -> Dense:
    """Return orthonormal columns that span the shifts and rotations of the `moving` sensors."""
    axes, arms = _free_axes(network), x - x[moving].mean(axis=0)
    motions = [np.broadcast_to(unit, x.shape) for unit in np.eye(network.dim)[:axes]]
    for a, b in combinations(range(axes), 2):
        rotating = np.zeros_like(x)
        rotating[:, a], rotating[:, b] = -arms[:, b], arms[:, a]
        motions.append(rotating)
    columns = np.column_stack([(motion * moving[:, None]).ravel() for motion in motions])
    return linalg.orth(columns, rcond=1e-9)
