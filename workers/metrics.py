"""The store's counters as Prometheus metrics. They live in Redis, so every API reports the same."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate

from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from workers.jobs import Overview

_COUNTERS = {
    "submitted": ("Jobs accepted.", ["type"]),
    "ended": ("Jobs ended, by state and solution status.", ["type", "state", "status"]),
    "interrupted": ("Attempts that were cut short.", ["cause"]),
    "evicted": ("Ended jobs that were deleted to keep the store within its cap.", []),
}
_STORE_GAUGES = {
    "used_bytes": "Memory that the stored jobs take.",
    "max_bytes": "The cap on the store.",
    "active_bytes": "Memory that waiting and running jobs take.",
    "inherited_bytes": "Memory that ended jobs from an earlier format take.",
}
_HISTOGRAMS = {
    "wait": ("Time from entering a queue to being claimed.", "queue"),
    "solve": ("Time in the solver.", "type"),
}


class Metrics(Collector):
    """A snapshot of the metrics. `totals` alternates names, such as `wait|cpu|0.1`, and values."""

    def __init__(self, overview: Overview, totals: list[bytes], buckets: list[bytes]) -> None:
        self._overview = overview
        self._buckets = [*(bound.decode() for bound in buckets), "+Inf"]
        self._totals: defaultdict[str, dict[tuple[str, ...], float]] = defaultdict(dict)
        for field, value in sorted(zip(totals[::2], totals[1::2], strict=True)):
            name, *labels = field.decode().split("|")
            self._totals[name][tuple(labels)] = float(value)
        self._totals["evicted"].setdefault((), 0.0)

    def collect(self) -> list[Metric]:
        return [*self._gauges(), *self._counters(), *self._histograms()]

    def _gauges(self) -> Iterator[Metric]:
        depth = GaugeMetricFamily("coneserve_queue_depth", "Jobs queued.", labels=["queue"])
        workers = GaugeMetricFamily(
            "coneserve_workers", "Living workers.", labels=["device", "ready"]
        )
        alive = Counter((w.device.partition(":")[0], w.ready) for w in self._overview.workers)
        for device, queued in self._overview.queued.items():
            depth.add_metric([device], queued)
            for ready in (True, False):
                workers.add_metric([device, str(ready).lower()], alive[device, ready])
        yield from (depth, workers)
        yield GaugeMetricFamily("coneserve_jobs_running", "Jobs running.", self._overview.running)
        yield GaugeMetricFamily(
            "coneserve_quick_lane_depth", "Small jobs queued.", self._overview.queued_quick
        )
        for name, value in vars(self._overview.store).items():
            yield GaugeMetricFamily(f"coneserve_store_{name}", _STORE_GAUGES[name], value)

    def _counters(self) -> Iterator[Metric]:
        for name, (meaning, label_names) in _COUNTERS.items():
            family = CounterMetricFamily(f"coneserve_jobs_{name}", meaning, labels=label_names)
            for labels, total in self._totals[name].items():
                family.add_metric(labels, total)
            yield family

    def _histograms(self) -> Iterator[Metric]:
        for name, (meaning, label_name) in _HISTOGRAMS.items():
            family = HistogramMetricFamily(
                f"coneserve_{name}_seconds", meaning, labels=[label_name]
            )
            totals = self._totals[name]
            for label in sorted({label for label, _ in totals}):
                counts = accumulate(totals.get((label, bound), 0) for bound in self._buckets)
                buckets = list(zip(self._buckets, counts, strict=True))
                family.add_metric([label], buckets, totals[label, "sum"])
            yield family
