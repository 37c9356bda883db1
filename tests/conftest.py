import os
import signal
from pathlib import Path

import pytest

from tests.support.compile_once import (  # noqa: F401 (pytest finds hooks by their names here)
    pytest_collection_modifyitems,
    pytest_configure,
    pytest_runtest_setup,
)

# The tests run in as many processes as there are cores. BLAS threads spin while they wait for each
# other, so on busy cores they make small products many times slower. Child processes inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# A shell's background job ignores SIGINT, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def shared_data():
    """The public benchmark sets, which are kept beside the checkout and never in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public benchmark sets are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """A ready `coneserve serve`, with its own Valkey and one worker."""
    from tests.support.server import serve

    with serve(tmp_path_factory.mktemp("server")) as running:
        yield running
