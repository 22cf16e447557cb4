"""Capturing every test's rows, and comparing a later run's with them."""

import os
from collections import defaultdict
from collections.abc import Mapping
from typing import Literal

import anyio
from msgspec import Struct
from msgspec.structs import replace

from scheduler.checks.values import CheckError, CompareOptions
from scheduler.config.options import Options
from scheduler.config.project import Project, working_folder
from scheduler.engine.results.observer import Observation
from scheduler.errors import InputError, did_you_mean, mask_passwords
from scheduler.events import VERDICTS, Event, Handler, Mismatch, RowDiff, Summary
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.node import PlanNode
from scheduler.planning.selection import Selection
from scheduler.store.baselines import Snapshot, SnapshotEntry, SnapshotScope, identity_of
from scheduler.store.history import History, new_run_id
from scheduler.suites.model import Test
from scheduler.workflows.baseline.diff import canonical, differences, digest
from scheduler.workflows.baseline.selection import Narrowing, split_id
from scheduler.workflows.workspace import Workspace

# What a profile remembers, in the groups that new flags replace as one.
_REMEMBERED = (
    ("paths",),
    ("run", "tags", "skip_tags"),
    ("dialect", "uri", "databases"),
    ("strategy",),
)


class Difference(Struct, frozen=True):
    """How one test compares. `message` says what its rows do not show."""

    id: str
    status: Literal["same", "changed", "new", "gone"]
    message: str = ""
    mismatches: tuple[Mismatch, ...] = ()
    diff: RowDiff | None = None


def within_scope(scope: SnapshotScope, given: Options, project: Project) -> Options:
    """The flags, filled in from what a profile remembers."""
    fields: dict[str, object] = {}
    for group in _REMEMBERED:
        if not any(getattr(given, name) for name in group):
            fields |= {name: getattr(scope.options, name) for name in group}
    if fields.get("uri") and "***" in str(fields["uri"]):
        message = "this profile was captured with a password, which is not stored"
        raise InputError(message, hint="give --uri again, or use a database of the config")
    if "paths" in fields:
        fields["paths"] = tuple(str(project.root / path) for path in scope.options.paths)
    return replace(given, **fields)


def scope_of(options: Options, ignore: tuple[str, ...]) -> SnapshotScope:
    """What of these options may be stored and remembered."""
    fields = {name: getattr(options, name) for group in _REMEMBERED for name in group}
    return SnapshotScope(
        replace(Options(**fields), uri=options.uri and mask_passwords(options.uri)), ignore
    )


def _from_root(loaded: LoadedSuites) -> Options:
    """The options, with paths that mean the same from any folder of the project."""
    options = loaded.options
    config = loaded.config
    paths = options.paths or (() if config.settings.suites else (".",))
    folder = working_folder(options.folder)
    return replace(
        options, paths=tuple(os.path.relpath(folder / path, config.project.root) for path in paths)
    )


async def snapshot_named(history: History, profile: str, name: str | None) -> Snapshot:
    """The one whose id starts so, or else the profile's latest complete one."""
    snapshots = await history.baselines.snapshots(profile)
    if not snapshots:
        others = {snapshot.profile for snapshot in await history.baselines.snapshots()}
        hint = did_you_mean(profile, sorted(others)) or "make one with `schedctl baseline capture`"
        raise InputError(f"there is no profile {profile!r}", hint=hint)
    if name is None:
        return next((s for s in snapshots if s.state == "complete"), snapshots[0])
    if len(found := [snapshot for snapshot in snapshots if snapshot.id.startswith(name)]) != 1:
        raise InputError(
            f"no one snapshot of {profile} has the id {name!r}", hint="see `schedctl baseline list`"
        )
    return found[0]


def require_current(snapshot: Snapshot) -> None:
    """The one rule for whether a snapshot may be compared with."""
    why, hint = {
        "complete": ("", ""),
        "building": ("still building", "wait for its capture to end"),
        "incomplete": (f"incomplete: {snapshot.reason}", "capture it again"),
        "superseded": ("superseded by a newer one", "leave out --snapshot"),
    }[snapshot.state]
    if why:
        raise InputError(f"snapshot {snapshot.id} of {snapshot.profile} is {why}", hint=hint)


def has_tests(loaded: LoadedSuites) -> bool:
    """Whether the flags select a test that is not skipped."""
    selection = Selection(loaded.options)
    return any(
        test.directives.skip is None
        for suite in loaded.suites
        for test in selection.in_scope(suite)
    )


class _Recorded:
    """A run that keeps each test's rows and verdict.

    `unjudged` has the tests that erred or were blocked, and `failures` says why the others failed.
    """

    def __init__(self, loaded: LoadedSuites, ignore: tuple[str, ...], handler: Handler) -> None:
        self._loaded = loaded
        self._ignore = ignore
        self._handler = handler
        self.plan = loaded.plan()
        self.tests = {
            node.id: node for node in self.plan.nodes if node.test and node.directives.skip is None
        }
        self.items: dict[str, SnapshotEntry] = {}
        self.unjudged: dict[str, Event] = {}
        self.failures: dict[str, str] = {}
        self.summary: Summary | None = None

    async def run(self, workspace: Workspace, run_id: str) -> None:
        if self.tests:
            await workspace.run(
                self._loaded,
                self.plan,
                self._handle,
                run_id=run_id,
                source="baseline",
                observers=[self],
            )

    def wants(self, test: Test) -> bool:
        return True

    def observe(self, observation: Observation) -> None:
        recording = canonical(observation.recording, self._ignore)
        self.items[observation.node.id] = SnapshotEntry(digest(recording), recording)

    def _handle(self, event: Event | Summary) -> None:
        if isinstance(event, Summary):
            self.summary = event
        elif event.action in VERDICTS and event.id in self.items:
            self.items[event.id] = replace(self.items[event.id], passed=event.action == "pass")
            if event.action != "pass":
                self.failures[event.id] = event.message
        elif event.action in VERDICTS and event.id in self.tests:
            self.unjudged[event.id] = event
        self._handler(event)


async def capture(
    workspace: Workspace,
    loaded: LoadedSuites,
    name: str,
    profile: str,
    ignore: tuple[str, ...],
    handler: Handler,
) -> None:
    """Take a snapshot, whose run has the same id. If cancelled, it is left incomplete, and says why.

    Ask `has_tests` first: the store refuses a snapshot of none.
    """
    baselines = workspace.history.baselines
    recorded = _Recorded(loaded, ignore, handler)
    await baselines.begin(name, profile, scope_of(_from_root(loaded), ignore), recorded.tests, name)
    try:
        await recorded.run(workspace, name)
    finally:
        with anyio.CancelScope(shield=True):
            await baselines.add(name, recorded.items)
            if fault := _fault(recorded):
                await baselines.abandon(name, *fault)
            else:
                await baselines.complete(name, "count", identity_of(recorded.items))


def _fault(recorded: _Recorded) -> tuple[str, str] | None:
    summary = recorded.summary
    if summary is None or summary.outcome == "interrupted":
        return "cancelled", "its capture was interrupted"
    if summary.message:
        return "not_run", summary.message
    if not recorded.unjudged:
        return None
    first = next(iter(recorded.unjudged.values()))
    more = len(recorded.unjudged) - 1
    code, verb = (
        ("test_error", "erred") if first.action == "error" else ("test_blocked", "was blocked")
    )
    message = f"{'/'.join(first.path or ())} {verb}: {first.message}"
    if more:
        message += f" (and {more:,} more)"
    return code, message


async def compare(
    workspace: Workspace,
    loaded: LoadedSuites,
    snapshot: Snapshot,
    ignore: tuple[str, ...],
    handler: Handler,
) -> list[Difference]:
    """Run the selected tests, and say how each compares. Cancel it to interrupt the run."""
    history = workspace.history
    # Loading takes time, in which another capture may have finished.
    require_current(await snapshot_named(history, snapshot.profile, snapshot.id))
    before = await _with_verdicts(history, snapshot)
    recorded = _Recorded(loaded, ignore, handler)
    await recorded.run(workspace, new_run_id())
    partners = _partners(recorded.tests, before)
    found = list[Difference]()
    for name, node in recorded.tests.items():
        old = before.get(partners.get(name, ""))
        new = recorded.items.get(name)
        why = ""
        if name in recorded.unjudged:
            why = recorded.unjudged[name].message
        elif new is None:
            why = "it did not run"
        if old is None or new is None:
            found.append(Difference(name, "new" if old is None else "changed", why))
        else:
            of_rows = _difference(node, old, new, ignore)
            found.append(_with_failure(of_rows, old, recorded.failures.get(name)))
    narrowing = Narrowing(
        snapshot.scope.options, _from_root(loaded), loaded, recorded.plan.ids, before
    )
    missing = sorted(before.keys() - partners.values())
    return found + [Difference(name, "gone") for name in missing if not narrowing.leaves_out(name)]


async def _with_verdicts(history: History, snapshot: Snapshot) -> dict[str, SnapshotEntry]:
    """A snapshot's entries. One that has no verdicts gets those of its run, if that is kept."""
    items = await history.baselines.items(snapshot)
    if all(item.passed is not None for item in items.values()):
        return items
    passes = await history.baselines.passes_in_run(snapshot)
    return {name: replace(item, passed=passes.get(name)) for name, item in items.items()}


def _with_failure(of_rows: Difference, old: SnapshotEntry, failure: str | None) -> Difference:
    """Equal rows do not show all: a test may read their order, or check by another query."""
    if failure is None or old.passed is False:
        return of_rows
    if old.passed:
        message = f"it passed at capture, and fails now: {failure}"
        return replace(of_rows, status="changed", message=message)
    doubt = "it fails, and this snapshot is too old to say whether it did at capture"
    return replace(of_rows, message=of_rows.message or doubt)


def _partners(now: Mapping[str, PlanNode], before: Mapping[str, SnapshotEntry]) -> dict[str, str]:
    """For each test its id in the snapshot: the same, or failing that the same but for the database."""
    partners = {name: name for name in now if name in before}
    elsewhere: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for name in before:
        elsewhere[split_id(name)[1:]].append(name)
    for name in now.keys() - partners.keys():
        if len(candidates := elsewhere[split_id(name)[1:]]) == 1:
            partners[name] = candidates[0]
    return partners


def _difference(
    node: PlanNode, old: SnapshotEntry, new: SnapshotEntry, ignore: tuple[str, ...]
) -> Difference:
    if old.hash == new.hash:
        return Difference(node.id, "same")
    rules = CompareOptions(node.directives.tolerance)
    try:
        mismatches, diff = differences(canonical(old.recording, ignore), new.recording, rules)
    except CheckError as error:
        return Difference(node.id, "changed", str(error))
    return Difference(node.id, "changed" if mismatches else "same", "", tuple(mismatches), diff)
