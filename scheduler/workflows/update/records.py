"""Works out the edits to sqllogictest files for `--update`, and makes them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TypeAlias

from scheduler.engine.outcomes import Errored, Skipped, Subtest
from scheduler.errors import InputError
from scheduler.planning.binding import BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.spans import Edit, Source
from scheduler.suites.files import Disk
from scheduler.suites.sqllogictest.parser import parse
from scheduler.suites.sqllogictest.reader import RUST_ENGINES
from scheduler.workflows.update.saving import save_edits

# One run of a file: its records, and the ids of their tests. In a second run those are empty.
RecordRun: TypeAlias = tuple[BoundSuite, Sequence[str], Sequence[Subtest]]

_NOT_MENDABLE = (
    "only results and counts are rewritten, if the file can hold them and no statement has failed"
    " before them"
)


class RecordUpdate:
    """The edits to one file. `updated` and `left` (with the reasons) are of its failed records.

    A file may run on several databases, and be included by several others. A record is rewritten
    only if every run of it asks for the same edit.
    """

    def __init__(self, source: Source, loaded: LoadedSuites) -> None:
        self.name = source.name
        self.failed: list[str] = []
        self.updated: list[str] = []
        self.left: dict[str, str] = {}
        self._source = source
        self._loaded = loaded
        self._suites: set[BoundSuite] = set()
        self._edits: set[Edit] = set()
        # By the offset of a record: each run of it, with its test's id if that was not a second run.
        self._runs = defaultdict[int, list[tuple[str, Subtest]]](list)
        self._is_stale = False

    def add(self, suite: BoundSuite, test_id: str, subtest: Subtest) -> None:
        self._suites.add(suite)
        if not isinstance(subtest.outcome, Skipped):
            self._runs[subtest.at.start].append((test_id, subtest))

    def settle(self) -> None:
        most = self._loaded.config.limits.suite_bytes
        inputs = (self._loaded.inputs[suite.suite.name][1] for suite in self._suites)
        self._is_stale = not all(Disk().is_unchanged(each, most) for each in inputs)
        for runs in self._runs.values():
            failed = [name for name, subtest in runs if name and subtest.has_failed]
            self.failed += failed
            if why := _why_not(runs):
                self.left |= dict.fromkeys(failed, why)
            elif failed and (edit := runs[0][1].correction):
                self._edits.add(edit)
                self.updated += failed

    def write(self) -> int:
        """Returns how many records it has changed, or raises `LoadError` and changes none."""
        if self._edits:
            config = self._loaded.config
            save_edits(self._path(), self._source, self._edits, config, self._check, self._is_stale)
        return len(self._edits)

    def _path(self) -> Path:
        _, inputs = self._loaded.inputs[next(iter(self._suites)).suite.name]
        name_of = self._loaded.config.project.name_of
        return next(path for _, path, _ in inputs if name_of(path) == self.name)

    def _check(self, new: Source) -> None:
        for suite in self._suites:
            has_engine = suite.database.dialect.name in RUST_ENGINES
            forms = {parse(each, has_rust_engine=has_engine)[0] for each in (self._source, new)}
            if suite.suite.name == self.name and len(forms) > 1:
                message = "the new results would have the file read in the other form"
                raise InputError(message, hint="")


def _why_not(runs: Sequence[tuple[str, Subtest]]) -> str:
    first_runs = [subtest for name, subtest in runs if name]
    if any(isinstance(subtest.outcome, Errored) for subtest in first_runs):
        return "it erred"
    if any(subtest.has_failed and subtest.correction is None for subtest in first_runs):
        return _NOT_MENDABLE
    if len({subtest.correction for subtest in first_runs}) > 1:
        return "the databases, or the files that include it, disagree"
    if len({subtest.correction for _, subtest in runs}) > 1:
        return "its result is not the same from one run to the next"
    return ""


def record_updates(runs: Sequence[RecordRun], loaded: LoadedSuites) -> Iterator[RecordUpdate]:
    updates: dict[str, RecordUpdate] = {}
    for suite, ids, subtests in runs:
        for test_id, subtest in zip(ids, subtests, strict=True):
            source = subtest.at.source
            if source.name not in updates:
                updates[source.name] = RecordUpdate(source, loaded)
            updates[source.name].add(suite, test_id, subtest)
    for update in updates.values():
        update.settle()
        yield update
