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
from scheduler.store.baselines import Snapshot, SnapshotEntry, SnapshotScope, identity_of
from scheduler.store.history import History, new_run_id
from scheduler.suites.model import Test
from scheduler.workflows.baseline.diff import canonical, differences, digest
from scheduler.workflows.workspace import Workspace

# What a profile remembers, in the groups that new flags replace as one.
_REMEMBERED = (
    ("paths",),
    ("run", "tags", "skip_tags"),
    ("dialect", "uri", "databases"),
    ("strategy",),
)


class Difference(Struct, frozen=True):
    """How one test compares. `message` is for a test that has no rows now."""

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
        hint = did_you_mean(profile, others, otherwise="make one with `schedctl baseline capture`")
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


class _Recorded:
    """A run that keeps each test's rows. `unjudged` has the tests that erred or were blocked."""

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
        self.summary: Summary | None = None

    async def run(self, workspace: Workspace, run_id: str) -> None:
        if self.plan.total:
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
        elif event.action in VERDICTS and event.id in self.tests and event.id not in self.items:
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
    """Take a snapshot, whose run has the same id. If cancelled, it is left incomplete, and says why."""
    baselines = workspace.history.baselines
    recorded = _Recorded(loaded, ignore, handler)
    run_id = name if recorded.plan.total else None
    await baselines.begin(
        name, profile, scope_of(_from_root(loaded), ignore), recorded.tests, run_id
    )
    try:
        await recorded.run(workspace, name)
    finally:
        with anyio.CancelScope(shield=True):
            await baselines.add(name, recorded.items)
            if fault := _fault(recorded):
                await baselines.abandon(name, *fault)
            else:
                await baselines.complete(
                    name, "count" if recorded.tests else "empty", identity_of(recorded.items)
                )


def _fault(recorded: _Recorded) -> tuple[str, str] | None:
    summary = recorded.summary
    if recorded.plan.total and (summary is None or summary.outcome == "interrupted"):
        return "cancelled", "its capture was interrupted"
    if summary is not None and summary.message:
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
    """Run the tests, and say how each compares. Cancel it to interrupt the run."""
    history = workspace.history
    # Loading takes time, in which another capture may have finished.
    require_current(await snapshot_named(history, snapshot.profile, snapshot.id))
    before = await history.baselines.items(snapshot)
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
            found.append(_difference(node, old, new, ignore))
    return found + [Difference(name, "gone") for name in sorted(before.keys() - partners.values())]


def _partners(now: Mapping[str, PlanNode], before: Mapping[str, SnapshotEntry]) -> dict[str, str]:
    """For each test its id in the snapshot: the same, or failing that the same but for the database."""
    partners = {name: name for name in now if name in before}
    elsewhere: defaultdict[str, list[str]] = defaultdict(list)
    for name in before:
        elsewhere[name.partition(":")[2]].append(name)
    for name in now.keys() - partners.keys():
        if len(candidates := elsewhere[name.partition(":")[2]]) == 1:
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
