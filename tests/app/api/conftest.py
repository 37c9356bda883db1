import httpx
import pytest

from tests.support.server import serve


def _client(url, **keywords):
    return httpx.Client(base_url=url, trust_env=False, timeout=120, **keywords)


@pytest.fixture(scope="session")
def api(server):
    """A client of a server with default settings and one ready worker."""
    with _client(server.url) as client:
        yield client


@pytest.fixture(scope="session")
def idle_server(tmp_path_factory):
    """A server with default settings and no worker, whose jobs stay queued."""
    with serve(tmp_path_factory.mktemp("idle"), "--workers", 0, ready=False) as running:
        yield running


@pytest.fixture(scope="session")
def idle(idle_server):
    with _client(idle_server.url) as client:
        yield client


@pytest.fixture(scope="session")
def guarded_server(tmp_path_factory):
    """A server with keys, low limits, one CORS origin and no worker."""
    variables = {
        "API_KEYS": "first-secret, second-secret,crowded-secret",
        "CORS_ORIGINS": "https://app.example",
        "LOG_LEVEL": "debug",
        "MAX_BODY_BYTES": 200_000,
        "MAX_NESTING": 10,
        "MAX_JSON_VALUES": 20_000,
        "MAX_DIMENSION": 50_000,
        "MAX_SOLVER_BYTES": 300_000_000,
        "MAX_TIME_LIMIT": 100,
        "MAX_QUEUED_JOBS": 20,
    }
    env = {f"CONESERVE_{name}": value for name, value in variables.items()}
    folder = tmp_path_factory.mktemp("guarded")
    with serve(folder, "--workers", 0, env=env, ready=False) as running:
        yield running


@pytest.fixture(scope="session")
def guarded(guarded_server):
    with _client(guarded_server.url, headers={"Authorization": "Bearer first-secret"}) as client:
        yield client
