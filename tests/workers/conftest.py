import pytest

from workers import connection
from workers.embedded import embedded_valkey
from workers.store import JobStore


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.fixture
def valkey(tmp_path):
    with embedded_valkey(tmp_path / "valkey", durable=False) as running:
        yield running


@pytest.fixture
def brake(tmp_path):
    return tmp_path / "brake"


@pytest.fixture
async def store(valkey):
    async with JobStore(valkey.url) as opened:
        yield opened


@pytest.fixture
def redis(valkey):
    with connection.connect(valkey.url) as client:
        yield client
