import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.csgraph import maximum_flow

from benchmarks.fields import random_field
from solver_core.backends import open_backend
from solver_core.localization.locator import Locator
from solver_core.localization.repair.cuts import next_cut_off
from solver_core.method import Context
from solver_core.problems.sensor_network import SensorNetwork


def disjoint_paths_to_anchors(network, sensor):
    """By SciPy's maximum flow, with every node split into a way in and a way out."""
    nodes = network.nodes
    capacity = np.zeros((2 * nodes + 1, 2 * nodes + 1), np.int32)
    capacity[:nodes, nodes:-1] = np.eye(nodes)
    capacity[nodes:-1, :nodes] = network.adjacency.toarray()
    capacity[nodes + network.count : -1, -1] = 1
    return maximum_flow(sp.csr_array(capacity), nodes + sensor, 2 * nodes).flow_value


@pytest.mark.parametrize("seed", range(5))
def test_exactly_the_sensors_with_enough_disjoint_paths_are_held(seed):
    request = random_field(70, "corridors", seed=seed).request()
    kept = np.random.default_rng(seed).random(len(request["ranges"]["to"])) < 0.35
    request["ranges"] = {name: np.array(column)[kept] for name, column in request["ranges"].items()}
    network = Locator(
        SensorNetwork.create(**request), Context(open_backend("cpu"), 1e-6), relaxed=True
    ).fitter.network
    paths = np.array([disjoint_paths_to_anchors(network, s) for s in range(network.count)])
    order, graph = np.arange(network.nodes), network.graph
    for needed in (3, 4, 5):
        held, turn = order >= network.count, 0
        while turn < len(order):
            turn, cluster = next_cut_off(
                graph.indptr, graph.indices, order, turn, held, order < 0, needed
            )
            boundary = np.setdiff1d(graph[cluster].indices, cluster)
            assert len(boundary) < needed
        assert held[: network.count].tolist() == (paths >= needed).tolist()
