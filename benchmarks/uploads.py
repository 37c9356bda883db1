"""What a large request costs the API, and how quickly it answers others meanwhile (Linux).

python -m benchmarks.uploads [--nonzeros 10000000] [--sensors 100000]
"""

import argparse
import base64
import json
import re
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from benchmarks.harness import table
from tests.support.server import serve


def packed(array: np.ndarray) -> dict[str, str]:
    return {"dtype": str(array.dtype), "base64": base64.b64encode(array.data).decode()}


def linear_program(nonzeros: int, write: Callable[[np.ndarray], Any]) -> dict[str, Any]:
    rng, size = np.random.default_rng(0), nonzeros // 10
    matrix = {
        "format": "coo",
        "shape": [size, size],
        "row": write(np.repeat(np.arange(size, dtype=np.int32), 10)),
        "col": write(rng.integers(size, size=10 * size, dtype=np.int32)),
        "data": write(rng.normal(size=10 * size)),
    }
    return {"type": "lp", "c": write(rng.random(size)), "A": matrix, "b": write(rng.random(size))}


def network(sensors: int) -> dict[str, Any]:
    """Sensors in a row, with 16 neighbours each."""
    anchors = {f"s{k}": [k, k % 3] for k in range(0, sensors, 100)}
    ranges = [[f"s{k}", f"s{k + d}", d + 0.123456] for k in range(sensors) for d in range(1, 9)]
    return {"type": "sensor_network", "anchors": anchors, "ranges": ranges}


def requests(nonzeros: int, sensors: int) -> Iterator[tuple[str, bytes]]:
    def body(problem: dict[str, Any]) -> bytes:
        return orjson.dumps({"problem": problem}, option=orjson.OPT_SERIALIZE_NUMPY)

    yield f"LP, {nonzeros:,} nonzeros, base64", body(linear_program(nonzeros, packed))
    yield f"LP, {nonzeros:,} nonzeros, lists", body(linear_program(nonzeros, np.asarray))
    yield f"{sensors:,} sensors, rows", body(network(sensors))


def call(http: HTTPConnection, path: str, body: bytes | None = None) -> tuple[float, Any]:
    began = time.perf_counter()
    http.request("GET" if body is None else "POST", path, body)
    response = http.getresponse()
    document = json.loads(response.read())
    if response.status not in (200, 202):
        raise RuntimeError(document)
    return time.perf_counter() - began, document


def memory(pid: int, field: str) -> float:
    """Megabytes: `VmRSS` now, or `VmHWM` at the peak."""
    return int(re.findall(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def measure(name: str, body: bytes) -> list[str]:
    with (
        tempfile.TemporaryDirectory() as folder,
        serve(folder, "--workers", 0, ready=False) as server,
    ):
        uploader, prober = (HTTPConnection(server.url.removeprefix("http://")) for _ in range(2))
        job = call(prober, "/solve", b'{"problem": {"type": "lp", "c": [1]}}')[1]
        pid = server.part("api").pid
        before = memory(pid, "VmRSS")
        waits: dict[str, list[float]] = {"/health": [], f"/jobs/{job['id']}": []}
        with ThreadPoolExecutor(1) as pool:
            upload = pool.submit(call, uploader, "/solve", body)
            while not upload.done():
                for path, seconds in waits.items():
                    seconds.append(call(prober, path)[0])
                time.sleep(0.02)
        grown = [f"{memory(pid, field) - before:.0f}" for field in ("VmHWM", "VmRSS")]
    answers = [f"{1e3 * statistics.median(s):.0f} / {1e3 * max(s):.0f}" for s in waits.values()]
    return [name, f"{len(body) / 1e6:.0f}", f"{upload.result()[0]:.1f}", *grown, *answers]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nonzeros", type=int, default=10_000_000)
    parser.add_argument("--sensors", type=int, default=100_000)
    arguments = parser.parse_args()
    header = ["Request", "MB", "Seconds to 202", "Added MB at the peak", "Added MB after"]
    header += ["/health ms, median / worst", "Polling ms, median / worst"]
    print(
        table(header, [measure(*each) for each in requests(arguments.nonzeros, arguments.sensors)])
    )


if __name__ == "__main__":
    main()
