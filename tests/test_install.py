"""The command works when installed away from the checkout, on this environment's dependencies."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from solver_core.backends.cache_folders import source_digest

ROOT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """Installed from a wheel, which was built from a git URL."""
    folder = tmp_path_factory.mktemp("installed")
    source, ignored = (
        folder / "source",
        shutil.ignore_patterns(".*", "__pycache__", "coneserve-data"),
    )
    shutil.copytree(ROOT, source, ignore=ignored)
    git = ["git", "-C", source, "-c", "user.name=tests", "-c", "user.email=tests@example.invalid"]
    for words in (["init", "--quiet"], ["add", "."], ["commit", "--quiet", "--message", "Copy"]):
        subprocess.run([*git, *words], check=True)
    install = [*PIP, "install", *OFFLINE, "--no-compile", "--no-cache-dir"]
    subprocess.run([*install, "--target", folder / "site", f"git+{source.as_uri()}"], check=True)
    return folder / "site"


def test_the_wheel_holds_every_file_of_the_packages(installed):
    for package in ("app", "workers", "solver_core", "sdk/coneserve"):
        files = (path for path in (ROOT / package).rglob("*.*") if "__pycache__" not in path.parts)
        home = (ROOT / package).parent
        assert [path for path in files if not (installed / path.relative_to(home)).exists()] == []


def test_solve_works_beside_another_app_package(installed, tmp_path):
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").write_text("raise SystemExit('the wrong app')")
    environment = os.environ | {"PYTHONPATH": str(installed), "XDG_CACHE_HOME": str(tmp_path)}
    command = [installed / "bin" / "coneserve", "solve", ROOT / "examples/transport.mps", "--json"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment)
    assert json.loads(printed)["objective"] == pytest.approx(3540)
    cache = tmp_path / "coneserve" / source_digest(installed / "solver_core")
    assert cache.is_dir(), "the installed copy ran, not the checkout"
