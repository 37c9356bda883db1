"""Keys, and what keeps web pages away from a server without them."""

import httpx
import pytest

from app.settings import Settings
from tests.app.api.helpers import LP, LP_MPS, post, refusal
from tests.support.server import serve, until

pytestmark = pytest.mark.no_solver

OTHER = {"Authorization": "Bearer second-secret"}
OPEN_PATHS = ("/health", "/ready")


@pytest.fixture
def stranger(guarded_server):
    with httpx.Client(base_url=guarded_server.url, trust_env=False, timeout=60) as client:
        yield client


@pytest.mark.parametrize(
    "header", [None, "Bearer first-secre", "Basic first-secret", b"Bearer \xe9"]
)
def test_every_route_but_the_probes_needs_a_key(stranger, header):
    headers = {"Authorization": header} if header else {}
    for path, operations in stranger.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            response = stranger.request(method, path.format(id="0" * 32), headers=headers)
            assert ("security" in operation) == (path not in OPEN_PATHS)
            if path in OPEN_PATHS:
                assert response.status_code != 401
            else:
                refusal(response, 401)
                assert response.headers["www-authenticate"] == "Bearer"


def test_the_pages_load_without_a_key(stranger):
    assert [stranger.get(path).status_code for path in ("/", "/docs")] == [200, 200]


def test_another_keys_job_does_not_exist(guarded):
    mine = post(guarded, LP, headers={"Idempotency-Key": "shared"}).json()["id"]
    unknown = refusal(guarded.get("/jobs/" + "0" * 32), 404)
    for route in ("GET ", "GET /trace", "GET /solution", "POST /cancel", "DELETE "):
        method, tail = route.split(" ")
        assert (
            refusal(guarded.request(method, f"/jobs/{mine}{tail}", headers=OTHER), 404) == unknown
        )
    refusal(post(guarded, LP, headers=OTHER, warm_start=mine), 404)
    theirs = post(guarded, LP, headers=OTHER | {"Idempotency-Key": "shared"}).json()["id"]
    assert [job["id"] for job in guarded.get("/jobs", headers=OTHER).json()["jobs"]] == [theirs]
    assert theirs != mine
    assert guarded.get(f"/jobs/{mine}").json()["state"] == "queued"


def test_keys_are_never_logged(guarded, guarded_server):
    guarded.get("/jobs/first-secret?key=first-secret")
    guarded.get("/jobs", headers={"Authorization": "Bearer mistyped-secret"})
    job_id = post(guarded, LP).json()["id"]
    until(lambda: job_id in guarded_server.log())
    assert "-secret" not in guarded_server.log()
    assert "secret" not in repr(Settings(api_keys="a-secret", redis_url="redis://:secret@db"))


def test_cors_is_off_unless_configured(idle, stranger):
    def allowed(client, origin):
        asking = {"Origin": origin, "Access-Control-Request-Method": "POST"}
        asking["Access-Control-Request-Headers"] = "authorization,content-type,idempotency-key"
        response = client.options("/solve", headers=asking)
        return response.is_success and response.headers["access-control-allow-origin"] == origin

    assert allowed(stranger, "https://app.example")
    assert not allowed(stranger, "https://other.example")
    assert not allowed(idle, "https://app.example")


@pytest.mark.parametrize("origin", ["https://other.example", "null", "http://127.0.0.1:1"])
def test_a_foreign_page_cannot_submit_without_keys(idle, origin):
    headers = {"Origin": origin, "Content-Type": "text/plain"}
    assert "CONESERVE_CORS_ORIGINS" in refusal(post(idle, LP, headers=headers), 403)["detail"]
    refusal(idle.post("/solve/file", files={"file": LP_MPS}, headers={"Origin": origin}), 403)


@pytest.mark.parametrize("host", ["127.0.0.1:8000", "localhost:9000", "[::1]:8000", "api"])
def test_the_servers_own_page_can(idle, host):
    assert post(idle, LP, headers={"Host": host, "Origin": f"http://{host}"}).status_code == 202


@pytest.mark.parametrize("host", ["rebound.example:8000", "127.0.0.1.rebound.example", "[::1"])
def test_a_domain_pointed_at_this_machine_is_refused(idle, host):
    assert (
        "CONESERVE_ALLOWED_HOSTS"
        in refusal(idle.get("/jobs", headers={"Host": host}), 403)["detail"]
    )


def test_an_open_server_takes_any_name_from_programs_but_not_from_pages(tmp_path):
    env = {"CONESERVE_ALLOW_UNAUTHENTICATED": "1", "CONESERVE_ALLOWED_HOSTS": "solve.example"}
    with (
        serve(tmp_path, "--workers", 0, env=env, ready=False) as server,
        httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client,
    ):
        assert post(client, LP, headers={"Host": "any.example"}).status_code == 202
        for host, status in (("any.example", 403), ("solve.example", 202)):
            page = {"Host": host, "Origin": f"https://{host}"}
            assert post(client, LP, headers=page).status_code == status


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "solve.example"])
def test_listening_beyond_loopback_needs_keys_or_the_flag(host):
    with pytest.raises(ValueError, match="--allow-unauthenticated"):
        Settings(host=host).check_exposure()
    Settings(host=host, api_keys="k").check_exposure()
    Settings(host=host, allow_unauthenticated=True).check_exposure()
