import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[3] / "examples"


def run(server, name, *arguments):
    command = [sys.executable, EXAMPLES / name, *arguments]
    environment = os.environ | {"CONESERVE_URL": server.url}
    return subprocess.check_output(command, env=environment, text=True)


def test_the_map_example_finds_the_stragglers_and_the_blocked_paths(server, tmp_path):
    printed = run(server, "localize.py", tmp_path / "map.png")
    assert "'ambiguous': 2, 'underdetermined': 1" in printed
    assert "[185 620 630 706]" in printed
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_the_tracking_example_keeps_up_with_its_tags(server):
    printed = run(server, "track_tags.py")
    misses = re.findall(r"truly off by (\S+) m", printed)
    assert len(misses) >= 27
    assert max(map(float, misses)) < 1
    assert float(re.search(r"radios read (\S+)", printed)[1]) == pytest.approx(0.35, abs=0.05)
