"""The Prometheus metrics. No label holds a test's name, so their number stays small."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import accumulate
from typing import Any, get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from scheduler.events import VERDICTS, Event, RunOutcome, Summary
from scheduler.workflows.standing import ProjectStanding

_TEST_BUCKETS = (
    0.0001,
    0.00025,
    0.0005,
    0.001,
    0.0025,
    0.005,
    0.01,
    0.025,
    0.05,
    0.1,
    0.25,
    0.5,
    1,
    2.5,
    10,
    30,
)
_RUN_BUCKETS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300, 1800)


class _Tests(Collector):
    """The counts and times of tests. The library's own metrics take locks, which a large run feels."""

    def __init__(self) -> None:
        self._counts: dict[tuple[str, str], dict[str, int]] = {}
        self._in_bucket = [0] * (len(_TEST_BUCKETS) + 1)
        self._seconds = 0.0

    def add(self, event: Event) -> None:
        self.counts_of(event.suite, event.database)[event.action] += 1
        if event.action != "skip":
            self._in_bucket[bisect_left(_TEST_BUCKETS, event.elapsed or 0)] += 1
            self._seconds += event.elapsed or 0

    def counts_of(self, suite: str, database: str) -> dict[str, int]:
        if (suite, database) not in self._counts:
            self._counts[suite, database] = dict.fromkeys(VERDICTS, 0)
        return self._counts[suite, database]

    def collect(self) -> Iterator[Metric]:
        labels = ["suite", "database", "status"]
        tests = CounterMetricFamily("schedctl_tests", "Tests ended.", labels=labels)
        for where, counts in self._counts.items():
            for status, count in counts.items():
                tests.add_metric([*where, status], count)
        yield tests
        bounds = map(floatToGoString, (*_TEST_BUCKETS, float("inf")))
        buckets = list(zip(bounds, accumulate(self._in_bucket), strict=True))
        name = "schedctl_test_duration_seconds"
        yield HistogramMetricFamily(name, "Time in a test.", buckets, self._seconds)


class _StartingAtZero(Collector):
    """Shows each counter and histogram at 0 the first time that Prometheus collects it.

    `rate` and `increase` cannot see a series' first value as a rise, and would miss a first run.
    """

    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry
        self._shown: set[tuple[str, ...]] = set()

    def collect(self) -> Iterator[Metric]:
        for family in self._registry.collect():
            if family.name.startswith("schedctl_") and family.type != "gauge":
                for index, sample in enumerate(family.samples):
                    if (series := (sample.name, *sample.labels.values())) not in self._shown:
                        self._shown.add(series)
                        family.samples[index] = sample._replace(value=0)
            yield family


class Metrics:
    """The daemon's Prometheus metrics.

    Counters and histograms are of the events that it is called with. `render` is given the gauges.
    """

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        registry = self._registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        ours: dict[str, Any] = {"namespace": "schedctl", "registry": registry}
        where = ["suite", "database"]
        self._tests = _Tests()
        registry.register(self._tests)
        self._runs = Counter("runs", "Runs ended.", ["outcome"], **ours)
        self._retries = Counter("retries", "Attempts after a test's first.", **ours)
        self._flaky = Counter("flaky", "Tests that passed on a retry.", **ours)
        self._run_time = Histogram(
            "run_duration_seconds", "Time in a run.", buckets=_RUN_BUCKETS, **ours
        )
        self._queue = Gauge("queue_depth", "Runs waiting for their turn.", **ours)
        self._busy = Gauge("workers_busy", "Workers that have a job.", **ours)
        self._failing = Gauge(
            "suite_failing", "1 if a suite's latest verdicts hold a failure.", where, **ours
        )
        self._last = Gauge(
            "last_run_timestamp_seconds", "When the last run ended; 0 if none has.", **ours
        )
        self._up = Gauge("database_up", "1 if a database answers.", ["database"], **ours)
        self._load_errors = Gauge("load_errors", "Errors that keep files from loading.", **ours)
        self._ok = Gauge("project_ok", "1 if all files load and all tests have passed.", **ours)
        self._standing = Gauge("project_tests", "Tests by latest verdict.", ["status"], **ours)
        self._for_prometheus = _StartingAtZero(registry)
        for outcome in get_args(RunOutcome):
            self._runs.labels(outcome)

    def __call__(self, event: Event | Summary) -> None:
        if isinstance(event, Summary):
            self._runs.labels(event.outcome).inc()
            self._run_time.observe(event.elapsed)
        elif event.kind == "test" and event.action in VERDICTS:
            self._tests.add(event)
            if event.attempts:
                self._retries.inc(len(event.attempts) - 1)
                self._flaky.inc(event.flaky)

    def render(
        self,
        *,
        queue_depth: int,
        workers_busy: int,
        standing: ProjectStanding | None,
        last_run: Summary | None,
        up: Mapping[str, bool],
        is_scrape: bool,
    ) -> bytes:
        self._queue.set(queue_depth)
        self._busy.set(workers_busy)
        self._last.set(datetime.fromisoformat(last_run.time).timestamp() if last_run else 0)
        self._failing.clear()
        self._ok.set(standing is not None and standing.state == "passed")
        if standing is not None:
            self._set_standing(standing)
        self._up.clear()
        for name, is_up in up.items():
            self._up.labels(name).set(is_up)
        return generate_latest(self._for_prometheus if is_scrape else self._registry)

    def _set_standing(self, standing: ProjectStanding) -> None:
        self._load_errors.set(len(standing.load_errors))
        counts = standing.counts
        self._standing.labels("pass").set(counts.passed)
        self._standing.labels("fail").set(counts.failed)
        self._standing.labels("error").set(counts.errors)
        self._standing.labels("skip").set(counts.skipped)
        self._standing.labels("unrun").set(counts.unrun)
        for labels, suite in standing.suites.items():
            self._failing.labels(*labels).set(suite.has_failures)
            self._tests.counts_of(*labels)
