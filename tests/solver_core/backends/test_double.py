"""The double is only worth what it refuses."""

import numpy as np
import pytest

KERNELS = """
extern "C" __global__ void scale(double* x, long long size, double factor) {
    if (threadIdx.x < size) x[threadIdx.x] *= factor;
}
extern "C" __global__ void stray(double* x) {
    if (threadIdx.x > 0) __syncthreads();
}
extern "C" __global__ void race(double* x) { x[0] = threadIdx.x; }
"""


@pytest.fixture
def cupy(gpu, double):
    return gpu.xp


@pytest.fixture
def kernel(cupy):
    return cupy.RawModule(code=KERNELS).get_function


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (np.asarray, "Implicit conversion"),
        (lambda x: np.zeros(3).__setitem__(slice(None), x), "Implicit conversion"),
        (lambda x: x + np.ones(3), "host array"),
        (lambda x: np.ones(3) @ x, "host array"),
        (lambda x: np.where(x > 0, x, np.ones(3)), "host array"),
        (lambda x: x[np.arange(2)], "host array"),
        (lambda x: np.where(True, x, x), "only device arrays"),
        (lambda x: np.stack([x.sum(), 1.0]), "only device arrays"),
        (lambda x: range(x.argmax()), "integer"),
        (lambda x: x.sum(where=x > 0), "CuPy's signature"),
        (lambda x: np.block([x, x]), "the installed CuPy has no cupy.block"),
    ],
)
def test_what_would_fail_or_copy_on_a_gpu_is_refused(cupy, misuse, message):
    with pytest.raises(TypeError, match=message):
        misuse(cupy.ones(3))


def test_hidden_transfers_are_counted_and_an_entry_is_a_view(cupy, double):
    counts = double.count_afresh()
    x = cupy.asarray(np.arange(3.0))
    entry = x[1]
    x *= 2
    assert x.sum() > 0
    assert x[x > 0].size == 2
    assert float(entry) == 2
    assert (counts.uploads, counts.downloads) == ([24], [1, 8, 8])


@pytest.mark.parametrize(
    "arguments",
    [
        lambda x: (x, 4),
        lambda x: (x, np.int32(4), 2.0),
        lambda x: (x, 4, 2),
        lambda x: (x.astype(np.float32), 4, 2.0),
        lambda x: (x[::2], 2, 2.0),
        lambda x: (x.get(), 4, 2.0),
    ],
)
def test_launch_arguments_must_match_the_signature(cupy, kernel, arguments):
    with pytest.raises(TypeError, match="scale takes"):
        kernel("scale")((1,), (32,), arguments(cupy.ones(4)))


def test_an_empty_grid_and_a_barrier_that_some_threads_miss_are_refused(cupy, kernel):
    with pytest.raises(RuntimeError, match="InvalidConfiguration"):
        kernel("stray")((0,), (32,), (cupy.ones(1),))
    with pytest.raises(RuntimeError, match="not all threads"):
        kernel("stray")((1,), (32,), (cupy.ones(1),))


def test_a_race_gives_different_results(cupy, kernel):
    results = [cupy.ones(1), cupy.ones(1)]
    for x in results:
        kernel("race")((1,), (32,), (x,))
    assert {float(x[0]) for x in results} == {0, 31}


def test_a_graph_runs_only_when_replayed_and_only_while_its_arrays_live(cupy, kernel):
    from solver_core.backends.cuda.kernels import record

    scale, arrays = kernel("scale"), [cupy.ones(1)]
    graph = record(lambda: scale((1,), (32,), (arrays[0], 1, 3.0)))
    graph.launch()
    graph.launch()
    assert float(arrays.pop()[0]) == 9
    with pytest.raises(RuntimeError, match="freed memory"):
        graph.launch()


@pytest.mark.parametrize("misuse", [lambda x: x.get(), lambda x: x @ x, np.linalg.norm])
def test_transfers_and_library_calls_are_refused_during_capture(cupy, misuse):
    from solver_core.backends.cuda.kernels import record

    x = cupy.ones(3)
    with pytest.raises(RuntimeError, match="during capture"):
        record(lambda: misuse(x))
