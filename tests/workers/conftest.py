import pytest

from workers.embedded import embedded_valkey


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def valkey(tmp_path):
    with embedded_valkey(tmp_path / "valkey") as running:
        yield running


@pytest.fixture
def brake(tmp_path):
    return tmp_path / "brake"
