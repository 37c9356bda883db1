"""The Dockerfile and compose.yaml are linted and checked against the product, but not built."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml

from app.settings import Settings
from workers import connection
from workers.lease import WorkerStore

pytestmark = pytest.mark.no_solver

ROOT = Path(__file__).parents[2]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
STAGES = dict(re.findall(r"^FROM \S+ AS (\S+)\n(.*?)(?=^FROM|\Z)", DOCKERFILE, re.M | re.S))
COMPOSE_TEXT = (ROOT / "compose.yaml").read_text()
COMPOSE = yaml.safe_load(COMPOSE_TEXT)
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
TOOLS = Path(sys.executable).parent


def test_hadolint_finds_nothing():
    lint = subprocess.run([TOOLS / "hadolint", ROOT / "Dockerfile"], capture_output=True, text=True)
    assert (lint.returncode, lint.stdout) == (0, "")


def test_compose_fits_the_compose_schema():
    check = [TOOLS / "check-jsonschema", "--builtin-schema", "compose-spec", ROOT / "compose.yaml"]
    lint = subprocess.run(check, capture_output=True, text=True)
    assert lint.returncode == 0, lint.stdout


@pytest.mark.parametrize("target", ["cpu", "gpu"])
def test_each_target_is_non_root_and_has_a_health_check(target):
    assert f"FROM runtime AS {target}\n" in DOCKERFILE
    assert re.findall(r"^USER (\S+)", STAGES["runtime"] + STAGES[target], re.M) == ["10001"]
    assert "HEALTHCHECK" in STAGES[target]
    assert target in {s["build"]["target"] for s in COMPOSE["services"].values() if "build" in s}


def test_both_targets_get_the_compiled_code():
    assert "coneserve compile --portable" in STAGES["cpu-packages"]
    assert "FROM cpu-packages AS gpu-packages" in DOCKERFILE
    for target in ("cpu", "gpu"):
        assert f"COPY --from={target}-packages /opt/coneserve /opt/coneserve" in STAGES[target]


def test_the_build_context_holds_all_that_the_wheel_needs():
    kept = set(re.findall(r"^!(\S+)", (ROOT / ".dockerignore").read_text(), re.M))
    packages = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert {path.split("/")[0] for path in packages} | {PROJECT["project"]["readme"]} <= kept


def test_variables_and_flags_are_the_products_own():
    names = set(re.findall(r"CONESERVE_([A-Z_]+)", DOCKERFILE + COMPOSE_TEXT))
    assert {name.lower() for name in names} <= set(Settings.model_fields)
    commands = [
        service["command"] for service in COMPOSE["services"].values() if "build" in service
    ]
    for words in commands + list(map(json.loads, re.findall(r"^CMD (.*)", DOCKERFILE, re.M))):
        subprocess.run([TOOLS / "coneserve", *words, "--help"], capture_output=True, check=True)


def test_valkey_is_durable_and_not_published():
    valkey = COMPOSE["services"]["valkey"]
    assert "--appendonly yes --appendfsync always" in " ".join(valkey["command"])
    assert (valkey["volumes"], valkey.get("ports")) == (["jobs:/data"], None)


def test_the_workers_health_check_tells_the_truth(valkey):
    def probe():
        env = os.environ | {connection.URL_VARIABLE: valkey.url}
        return subprocess.run([sys.executable, "-m", "workers.probe"], env=env).returncode

    assert probe() == 1
    WorkerStore(connection.connect(valkey.url), connection.unique_name(), "cpu").register(
        False, False
    )
    assert probe() == 0
