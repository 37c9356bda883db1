import pytest

import coneserve


@pytest.fixture(scope="session")
def client(server):
    with coneserve.Client(server.url) as connected:
        yield connected
