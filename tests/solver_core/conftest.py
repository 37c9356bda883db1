import pytest

from tests.support.device import ON_GPU, cuda_backend


@pytest.fixture
def gpu():
    """The CUDA back end: on the double, or with CONESERVE_TEST_GPU=1 on a real device."""
    with cuda_backend() as backend:
        yield backend


@pytest.fixture
def double(gpu):
    """The state of the double, for the tests that count or break things."""
    if ON_GPU:
        pytest.skip("only the double counts transfers and takes injected faults")
    return gpu.xp.device
