"""Many clients, keys and kinds of job on loopback, through `kill -9` and failovers.

    python -m benchmarks.soak [--jobs 20000] [--kills 200] [--runs calm embedded sentinel]

The `sentinel` run takes all the jobs and kills. The `embedded` run takes a tenth of both, and the
`calm` run a fifth of the jobs and no kills. It exits with 1 if a job is lost, wrong or doubled, if
no job was moved out of the quick lane, or if a process's memory is not level.
"""

import argparse
import itertools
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

EVENLY = ("solver", "worker", "api", "store", "everything")
# Parts that are slow to come back die less often, which keeps a long run within minutes.
MOSTLY_SOLVERS = (*EVENLY, *["solver", "worker", "api", "solver"] * 3, "store", "solver", "solver")
MEMORY_SAMPLES = 40
LEVEL = 1.05  # the most that the peak of memory may grow from the first half of the jobs to the end


@dataclass(frozen=True)
class Plan:
    site: type[Site]
    share: float
    """Of the jobs and kills on the command line."""
    victims: tuple[str, ...]


PLANS = {
    "calm": Plan(Site, 0.2, ()),
    "embedded": Plan(Site, 0.1, EVENLY),
    "sentinel": Plan(SentinelSite, 1, MOSTLY_SOLVERS),
}


@dataclass(frozen=True)
class Outcome:
    load: Load
    kills: Counter[str]
    faults: list[int]
    """Jobs lost, wrong and doubled."""
    moved: int
    memory: np.ndarray
    """The peak of each watched part, in each quarter of the jobs."""

    @property
    def is_level(self) -> bool:
        return bool((self.memory[-1] <= LEVEL * self.memory[:2].max(axis=0)).all())


def schedule(plan: Plan, kills: int, seed: int) -> list[tuple[float, str]]:
    """At which share of the jobs to kill each victim, or to measure the `memory`."""
    chance = random.Random(seed)
    victims = list(itertools.islice(itertools.cycle(plan.victims), round(plan.share * kills)))
    chance.shuffle(victims)
    # A random moment in each of equal stretches, so that the server gets to work between kills.
    events = [(0.98 * (n + chance.random()) / len(victims), name) for n, name in enumerate(victims)]
    return sorted(events + [(n / MEMORY_SAMPLES, "memory") for n in range(1, MEMORY_SAMPLES + 1)])


def run(plan: Plan, arguments: argparse.Namespace) -> Outcome:
    count = round(plan.share * arguments.jobs)
    requests = mixed_requests(count, arguments.seed, slots=arguments.workers + 1)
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
    return Outcome(load, kills, faults, moved, np.reshape(memory, (4, -1, len(WATCHED))).max(1))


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
    print(table(["Run", "Peak resident MB", "First quarter", "Second", "Third", "Last"], memory))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    defaults = {"jobs": 20_000, "clients": 32, "kills": 200, "workers": 2, "seed": 0}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--runs", nargs="+", choices=list(PLANS), default=list(PLANS))
    parser.add_argument("--seconds", type=float, default=1200, help="the bound on each of the runs")
    arguments = parser.parse_args()

    outcomes = {name: run(PLANS[name], arguments) for name in arguments.runs}
    report(outcomes)
    sound = all(not any(each.faults) and each.is_level for each in outcomes.values())
    return int(not (sound and any(each.moved for each in outcomes.values())))


if __name__ == "__main__":
    sys.exit(main())
