"""`--update`: after a run, writes what came back over the expectations that it did not meet."""

from collections import defaultdict
from collections.abc import Iterator

from scheduler.checks.values import CompareOptions
from scheduler.engine.databases.pool import Pool
from scheduler.engine.outcomes import AttemptResult
from scheduler.engine.results.observer import Observation
from scheduler.engine.subtests import identities
from scheduler.errors import LoadError
from scheduler.events import Event, RunOutcome, Summary
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.suites.logic_script import LogicScript
from scheduler.suites.model import Test
from scheduler.text import plural
from scheduler.workflows.update.file_update import (
    FileUpdate,
    TestResult,
)
from scheduler.workflows.update.records import RecordRun, RecordUpdate, record_updates
from scheduler.workflows.update.second_run import SecondRun


class Updater:
    """The observer of a run under `--update`. `note` takes each event, and `finish` writes the files."""

    def __init__(self, loaded: LoadedSuites) -> None:
        self._loaded = loaded
        self._attempts: dict[str, AttemptResult] = {}
        self._troubled: dict[str, Event] = {}
        self._record_runs: list[RecordRun] = []
        self._mendable_files: set[str] = set()
        self._second = SecondRun(loaded)

    def wants(self, test: Test) -> bool:
        return True

    def observe(self, observation: Observation) -> None:
        assert observation.attempt is not None  # --update is refused on a cluster
        node = observation.node
        self._attempts[node.id] = observation.attempt
        if isinstance(node.suite.suite.script, LogicScript):
            subtests = observation.attempt.subtests
            ids = [name for name, _ in identities(node, subtests)]
            self._record_runs.append((node.suite, ids, subtests))
            if any(each.correction for each in subtests):
                self._mendable_files.add(node.id)

    def note(self, event: Event) -> None:
        if event.kind == "test" and (event.action in ("fail", "error") or event.blocked_by):
            self._troubled[event.id] = event

    async def run_again(self, summary: Summary, pool: Pool) -> None:
        """Call it after the run, and before `finish`."""
        if summary.outcome == "failed":
            failed = {name for name, event in self._troubled.items() if event.action == "fail"}
            await self._second.run(failed | self._mendable_files, pool)

    def finish(self, summary: Summary) -> tuple[Summary, list[str]]:
        """Rewrite the files. The run is ok if that leaves nothing failing. Returns notes too."""
        if summary.outcome != "failed":
            return summary, [] if summary.ok else [
                "nothing was updated, since the run did not finish"
            ]
        notes = list[str]()
        left = dict[str, str]()
        updated = list[str]()
        # Every file is checked before any is written, since one may import another.
        for file in list(self._files()):
            try:
                if count := file.write():
                    notes.append(f"updated {plural(count, 'expectation')} in {file.name}")
                updated += file.updated
            except LoadError as error:
                left |= dict.fromkeys(file.failed, error.problems[0].message)
            left = file.left | left
        done = set(updated)
        for event in (event for event in self._troubled.values() if event.id not in done):
            name = "/".join(event.path or ())
            why = left.get(event.id) or _why_not(event)
            notes.append(
                f"not updated: {name} ({event.suite}:{event.line} on {event.database}): {why}"
            )
        is_ok = len(done) == len(self._troubled) and not summary.setup_errors
        outcome: RunOutcome = "passed" if is_ok else "failed"
        return summary._replace(ok=is_ok, outcome=outcome, updated=tuple(updated)), notes

    def _files(self) -> Iterator[FileUpdate | RecordUpdate]:
        again = [(suite, [""] * len(own), own) for suite, own in self._second.subtests]
        yield from record_updates([*self._record_runs, *again], self._loaded)
        failing = {event.suite for event in self._troubled.values() if event.action == "fail"}
        suites = defaultdict[str, list[BoundSuite]](list)
        for bound in self._loaded.suites:
            if bound.suite.name in failing and bound.suite.name.lower().endswith(".scaf"):
                suites[bound.suite.name].append(bound)
        for name, own in suites.items():
            yield FileUpdate(
                name, [result for bound in own for result in self._results(bound)], self._loaded
            )

    def _results(self, bound: BoundSuite) -> Iterator[TestResult]:
        database = bound.database
        for test, name in bound.ids.items():
            if test.directives.skip is None:
                options = CompareOptions(test.directives.tolerance, database.dialect.loosely_typed)
                attempt = self._attempts.get(name)
                first = None if attempt is None else attempt.observed
                steady = first and self._second.steady(bound, test, first)
                yield TestResult(
                    name,
                    test,
                    database.name,
                    options,
                    attempt,
                    self._second.observed.get(name),
                    steady,
                )


def _why_not(event: Event) -> str:
    if event.action == "fail":
        return "only .scaf and sqllogictest files are rewritten"
    return "it erred" if event.action == "error" else f"it did not run: {event.message}"
