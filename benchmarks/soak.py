"""Many clients, keys and kinds of job on loopback, through `kill -9` and failovers.

    python -m benchmarks.soak [--jobs 20000] [--kills 200] [--runs calm embedded sentinel]

The `sentinel` run takes all the jobs and kills. The `embedded` run takes a tenth of both, and the
`calm` run a fifth of the jobs and no kills. It exits with 1 if a job is lost, wrong or doubled, if
no slow job gave way in the quick lane, or if a process's memory is not level.
"""

import argparse
import math
import random
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import table
from benchmarks.soak_load import KEYS, Load, mixed_requests
from benchmarks.soak_sites import WATCHED, SentinelSite, Site

# Each victim's share of the kills. Those that take long to come back die less often in a long run.
EVENLY = dict.fromkeys(("everything", "store", "worker", "api", "solver"), 0.2)
LONG_RUN = {"everything": 0.025, "store": 0.225, "worker": 0.15, "api": 0.25, "solver": 0.35}
MEMORY_SAMPLES = 40
LEVEL = 1.05  # the most that memory may grow from the first quarter of the jobs to the last
KEPT_MB = 25  # by the allocator, after the jobs of several chunks that runs with kills include


@dataclass(frozen=True)
class Plan:
    site: type[Site]
    share: float
    """Of the jobs and kills on the command line."""
    victims: dict[str, float]


PLANS = {
    "calm": Plan(Site, 0.2, {}),
    "embedded": Plan(Site, 0.1, EVENLY),
    "sentinel": Plan(SentinelSite, 1, LONG_RUN),
}


@dataclass(frozen=True)
class Outcome:
    load: Load
    kills: Counter[str]
    faults: list[int]
    """Jobs lost, wrong and doubled."""
    moved: int
    memory: np.ndarray
    """Each watched part's median in each quarter of the jobs. With kills, the first quarter gives
    its peak instead, since its median may be that of a process which is still starting."""

    @property
    def is_level(self) -> bool:
        most = LEVEL * self.memory[0] + (KEPT_MB if self.kills else 0)
        return bool((self.memory[-1] <= most).all())


def schedule(plan: Plan, kills: int, seed: int) -> list[tuple[float, str]]:
    """At which share of the jobs to kill each victim, or to measure the `memory`."""
    chance = random.Random(seed)
    count = round(plan.share * kills)
    counts = Counter({name: math.ceil(share * count) for name, share in plan.victims.items()})
    victims = list(counts.elements())[:count]
    chance.shuffle(victims)
    # A random moment in each of equal stretches, so that the server gets to work between kills.
    events = [(0.98 * (n + chance.random()) / len(victims), name) for n, name in enumerate(victims)]
    return sorted(events + [(n / MEMORY_SAMPLES, "memory") for n in range(1, MEMORY_SAMPLES + 1)])


def run(plan: Plan, arguments: argparse.Namespace) -> Outcome:
    count = round(plan.share * arguments.jobs)
    requests = mixed_requests(count, arguments.seed, arguments.workers + 1, bool(plan.victims))
    kills, memory = Counter[str](), []
    with plan.site(arguments.workers, KEYS) as site, ThreadPoolExecutor(arguments.clients) as pool:
        load = Load(site.port, requests, arguments.seconds)
        try:
            solved = pool.map(load.solve, range(count))
            for share, event in schedule(plan, arguments.kills, arguments.seed):
                load.advance(share)
                if event == "memory":
                    memory.append(site.megabytes())
                else:
                    kills[site.kill(event)] += 1
            list(solved)
            load.deadline = time.monotonic() + arguments.seconds
            verdicts = Counter(pool.map(load.verdict, range(count)))
            faults = [verdicts["lost"], verdicts["wrong"], load.doubled()]
            moved = load.metric('coneserve_jobs_interrupted_total{cause="slow"}')
        finally:
            load.deadline = 0
    quarters = np.reshape(memory, (4, -1, len(WATCHED)))
    levels = np.median(quarters, axis=1)
    if kills:
        levels[0] = quarters[0].max(axis=0)
    return Outcome(load, kills, faults, moved, levels)


def report(outcomes: dict[str, Outcome]) -> None:
    jobs, speed, memory = [], [], []
    for name, outcome in outcomes.items():
        load = outcome.load
        kills = ", ".join(f"{victim} {count}" for victim, count in outcome.kills.most_common())
        again = sum(job.get("attempts", 0) > 1 for job in load.jobs.values())
        counts = *outcome.faults, again, outcome.moved, len(load.given_up)
        jobs.append([name, kills or "none", len(load.requests), *counts])
        seconds, percentiles = load.ended - load.began, np.percentile(load.latencies, [50, 90, 99])
        speed.append([name, seconds, len(load.requests) / seconds, *(1e3 * percentiles)])
        memory += [[name, *row] for row in zip(WATCHED, *outcome.memory, strict=True)]
    counted = ["Jobs", "Lost", "Wrong", "Doubled", "Run again", "Gave way", "Given up"]
    print(table(["Run", "Kills", *counted], jobs))
    print(table(["Run", "Seconds", "Jobs a second", "Median, ms", "90%, ms", "99%, ms"], speed))
    print(table(["Run", "Resident MB", "First quarter", "Second", "Third", "Last"], memory))


def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = {"jobs": 20_000, "clients": 32, "kills": 200, "workers": 2, "seed": 0}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--runs", nargs="+", choices=list(PLANS), default=list(PLANS))
    parser.add_argument("--seconds", type=float, default=1200, help="the bound on each of the runs")
    arguments = parser.parse_args()

    outcomes = {name: run(PLANS[name], arguments) for name in arguments.runs}
    report(outcomes)
    failures = [f"{name}: a job is at fault" for name, each in outcomes.items() if any(each.faults)]
    failures += [f"{name}: memory grew" for name, each in outcomes.items() if not each.is_level]
    if not any(each.moved for each in outcomes.values()):
        failures.append("no slow job gave way in the quick lane")
    return "\n".join(failures) or None


if __name__ == "__main__":
    sys.exit(main())
