"""A pytest plugin under which xdist's workers do not compile the same solver code side by side.

With an empty Numba cache, every process that solves compiles what it needs, and nearly all need
the same kernels first. So one worker starts by filling the cache, while the other runs the tests
that are marked `no_solver`. A worker that has run out of those helps with the methods that are
left, and no other test starts until the cache is full. Without xdist, the plugin does nothing.
"""

import subprocess
from collections import Counter
from functools import cache

import pytest

from workers import processes

# These tests start the most processes. Run last, they would keep one worker waiting for the other.
_SLOW_FOLDERS = ("workers", "web")


def pytest_configure(config):
    config.addinivalue_line("markers", "no_solver: runs no compiled code, in any process")
    config.option.loadscopereorder = False  # xdist must hand out the files in the order below


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    if not hasattr(config, "workerinput"):
        return
    solving = Counter(item.path for item in items if _solves(item))
    marked = {item.path for item in items if not _solves(item)}
    # xdist queues a second file behind one with few tests, where it would wait for the compiling.
    first = max(sorted(solving.keys() - marked), key=solving.get, default=None)

    def rank(item):
        path = item.path
        if path in marked:
            return 1, solving[path], path, _solves(item)
        if path == first:
            return (0,)
        return 2, path.parent.name not in _SLOW_FOLDERS, -solving[path], path

    items.sort(key=rank)


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if hasattr(item.config, "workerinput") and _solves(item):
        _fill_cache()


def _solves(item):
    return item.get_closest_marker("no_solver") is None


@cache
def _fill_cache():
    """Compile the methods that no other worker has taken, then wait for those that they have.

    A failure is ignored here, because the tests of the broken code report it better.
    """
    subprocess.run(processes.python("workers.warming"), check=False)
