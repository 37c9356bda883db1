"""The command works when installed away from the checkout, on this environment's dependencies."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.caching import UserProvidedCacheLocator

from workers.supervisor import source_digest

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


def lend_compiled_code(installed, cache_home):
    """Copy the larger half of the checkout's compiled functions into the installed copy's cache.

    That spares the test most of the compiling, and leaves it the small functions to prove itself.
    """
    cache = cache_home / "coneserve" / source_digest(installed / "solver_core")
    functions = {
        index: list(index.parent.glob(f"{index.stem}.*"))
        for index in (ROOT / "solver_core").rglob("*.nbi")
    }
    by_size = sorted(functions, key=lambda index: max(f.stat().st_size for f in functions[index]))
    for index in by_size[len(by_size) // 2 :]:
        package = installed / index.parents[1].relative_to(ROOT)
        folder = cache / UserProvidedCacheLocator.get_suitable_cache_subpath(package / "any.py")
        folder.mkdir(parents=True, exist_ok=True)
        for file in functions[index]:
            shutil.copy(file, folder)


def test_the_wheel_holds_every_file_of_the_packages(installed):
    for package in ("app", "workers", "solver_core", "sdk/coneserve"):
        files = (path for path in (ROOT / package).rglob("*.*") if "__pycache__" not in path.parts)
        home = (ROOT / package).parent
        assert [path for path in files if not (installed / path.relative_to(home)).exists()] == []


def test_solve_works_beside_another_app_package(installed, tmp_path):
    (tmp_path / "app").mkdir()
    (tmp_path / "app" / "__init__.py").write_text("raise SystemExit('the wrong app')")
    lend_compiled_code(installed, tmp_path)
    lent = set(tmp_path.rglob("*.nbi"))
    environment = os.environ | {"PYTHONPATH": str(installed), "XDG_CACHE_HOME": str(tmp_path)}
    command = [installed / "bin" / "coneserve", "solve", ROOT / "examples/transport.mps", "--json"]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment)
    assert json.loads(printed)["objective"] == pytest.approx(3540)
    assert set(tmp_path.rglob("*.nbi")) - lent, "the installed copy, not the checkout, was compiled"
