"""`schedctl baseline`: records the rows of every test, and compares later runs with them."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import anyio
from msgspec.structs import asdict

from scheduler.cli import flags
from scheduler.cli.baseline_report import comparison_as_json, print_comparison
from scheduler.cli.console import EXIT_CODES, Console, Exit
from scheduler.cli.foreground import interruptible
from scheduler.cli.history import from_history, local_time
from scheduler.config.project import Project
from scheduler.errors import InputError
from scheduler.events import Event, Summary
from scheduler.planning.loader import LoadedSuites
from scheduler.reports.formats import Report
from scheduler.reports.problems import print_error, print_problems
from scheduler.store.baselines import Snapshot, SnapshotScope
from scheduler.store.history import new_run_id
from scheduler.text import plural, printable, read_source
from scheduler.workflows.baseline import capture
from scheduler.workflows.baseline.export import exported, import_file
from scheduler.workflows.launch import nothing_selected
from scheduler.workflows.workspace import Workspace


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "action",
        choices=("capture", "compare", "list", "export", "import"),
        help="export and import take a file as PATH",
    )
    flags.add_suites(parser)
    flags.add_filters(parser)
    flags.add_execution(parser)
    add(
        "--profile",
        metavar="NAME",
        help="default: `default`; for list, all; for import, the file's",
    )
    add(
        "--snapshot", metavar="ID", help="for compare and export: this one, not the latest complete"
    )
    add(
        "--ignore",
        action="append",
        metavar="COLUMN",
        help="leave out a column that varies; repeatable",
    )
    flags.add_listing(parser)


def run(arguments: Namespace, console: Console) -> int:
    project = flags.project_of(arguments)
    if arguments.profile == "":
        raise InputError("--profile is empty", hint="give it a name")
    if arguments.action == "list":
        return _list(project, arguments, console)
    return anyio.run(_Command(project, arguments, console).run)


def _list(project: Project, arguments: Namespace, console: Console) -> int:
    found = (
        from_history(project, lambda history: history.baselines.snapshots(arguments.profile)) or []
    )
    if arguments.format == "json":
        console.json([_as_json(snapshot) for snapshot in found])
    else:
        rows = [
            (s.id, s.profile, local_time(s.created), s.state, s.items, s.reason or "")
            for s in found
        ]
        console.table(
            ("SNAPSHOT", "PROFILE", "STARTED", "STATE", "TESTS", "REASON"),
            rows,
            empty="no baselines yet",
        )
    return Exit.OK


def _as_json(snapshot: Snapshot) -> dict[str, object]:
    scope = {"paths": snapshot.scope.options.paths, "ignore": snapshot.scope.ignore}
    return asdict(snapshot) | {"scope": scope, "active": snapshot.state == "complete"}


class _Command:
    """One invocation of `schedctl baseline`, with a method for each action."""

    def __init__(self, project: Project, arguments: Namespace, console: Console) -> None:
        self._project = project
        self._arguments = arguments
        self._console = console
        self._profile = arguments.profile or "default"
        self._ignore = tuple(filter(None, arguments.ignore or ()))
        self._is_json = arguments.format == "json"
        self._workspace = Workspace(project)
        self._summary: Summary | None = None

    async def run(self) -> int:
        async with interruptible(self._console) as self._scope, self._workspace:
            actions = {
                "capture": self._capture,
                "compare": self._compare,
                "export": self._export,
                "import": self._import,
            }
            return await actions[self._arguments.action]()

    def _load(self, scope: SnapshotScope) -> LoadedSuites:
        options = capture.within_scope(scope, flags.options_of(self._arguments), self._project)
        loaded = self._workspace.loader.load(options)
        print_problems(loaded.warnings, self._console.err)
        return loaded

    def _quietly(self, event: Event | Summary) -> None:
        if isinstance(event, Summary):
            self._summary = event
            if event.message:
                print_error(event.message, event.hint, self._console.err)
        elif event.action == "output":
            self._console.note(event.message)
        elif event.action == "error" and event.kind == "cleanup":
            print_error(f"{event.id} failed: {event.message}", event.hint, self._console.err)

    def _no_tests(self, loaded: LoadedSuites, consequence: str) -> int:
        plan = loaded.plan()
        hint = "all that match are skipped" if plan.total else nothing_selected(loaded, plan).hint
        print_error(f"no test was selected, so {consequence}", hint, self._console.err)
        return Exit.NO_TESTS

    async def _capture(self) -> int:
        console = self._console
        store = self._workspace.history.baselines
        earlier = await store.snapshots(self._profile)
        scope = (
            next((s for s in earlier if s.state == "complete"), earlier[0]).scope
            if earlier
            else SnapshotScope()
        )
        loaded = self._load(scope)
        if not capture.has_tests(loaded):
            return self._no_tests(loaded, "nothing was captured")
        ignore = scope.ignore if self._arguments.ignore is None else self._ignore
        report = Report("dots", console.out, console.err, self._project.root)
        name = new_run_id()
        with self._scope:
            await capture.capture(
                self._workspace,
                loaded,
                name,
                self._profile,
                ignore,
                self._quietly if self._is_json else report,
            )
        snapshot = await self._announce(name)
        summary = self._summary or report.summary
        # A failed expectation is the run's business, not the snapshot's.
        if summary is None or (snapshot.state != "incomplete" and not summary.setup_errors):
            return Exit.FAILED if snapshot.state == "incomplete" else Exit.OK
        return EXIT_CODES[summary.outcome] or Exit.FAILED

    async def _announce(self, name: str) -> Snapshot:
        (snapshot,) = [
            s for s in await self._workspace.history.baselines.snapshots() if s.id == name
        ]
        out = self._console.out
        if self._is_json:
            self._console.json(_as_json(snapshot))
        else:
            detail = snapshot.reason or plural(snapshot.items, "test")
            line = printable(f"snapshot {name} of {snapshot.profile} is {snapshot.state}: {detail}")
            out.lines(out.paint(line, "red" if snapshot.reason else "green"))
        return snapshot

    async def _compare(self) -> int:
        history = self._workspace.history
        snapshot = await capture.snapshot_named(history, self._profile, self._arguments.snapshot)
        capture.require_current(snapshot)
        if (latest := (await history.baselines.snapshots(self._profile))[0]).id != snapshot.id:
            self._console.note(
                f"the latest capture is {latest.state}, so this compares with {snapshot.id}"
            )
        loaded = self._load(snapshot.scope)
        found = None
        with self._scope:
            ignore = (*snapshot.scope.ignore, *self._ignore)
            found = await capture.compare(self._workspace, loaded, snapshot, ignore, self._quietly)
        summary = self._summary
        if found is None or (summary and summary.outcome not in ("passed", "failed")):
            return (
                EXIT_CODES[summary.outcome] if summary and found is not None else Exit.INTERRUPTED
            )
        is_same = all(test.status == "same" for test in found)
        if self._is_json:
            self._console.json(comparison_as_json(snapshot, found, summary and summary.run_id))
        elif found:
            print_comparison(snapshot, found, self._console.out)
        if not found:
            return self._no_tests(loaded, "nothing was compared")
        return Exit.OK if is_same and not (summary and summary.setup_errors) else Exit.FAILED

    def _file(self) -> Path | None:
        if len(paths := self._arguments.paths) > 1:
            raise InputError(
                f"{self._arguments.action} takes one file", hint="give the others in turn"
            )
        return Path(paths[0]) if paths and paths[0] != "-" else None

    async def _export(self) -> int:
        history = self._workspace.history
        snapshot = await capture.snapshot_named(history, self._profile, self._arguments.snapshot)
        if self._arguments.snapshot is None:
            capture.require_current(snapshot)
        data = b"".join(exported(snapshot, await history.baselines.items(snapshot)))
        if (path := self._file()) is None:
            self._console.out.write(data.decode())
            return Exit.OK
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            (draft := path.with_name(f".{path.name}.{snapshot.id}")).write_bytes(data)
            draft.replace(path)
        except (OSError, ValueError) as error:
            why = getattr(error, "strerror", error)
            raise InputError(f"cannot write {path}: {why}", hint="give another file") from None
        return Exit.OK

    async def _import(self) -> int:
        if (path := self._file()) is None:
            raise InputError(
                "import needs a file", hint="give one that `schedctl baseline export` wrote"
            )
        source = read_source(path, hint="give a file that `schedctl baseline export` wrote")
        name = await import_file(self._workspace.history.baselines, source, self._arguments.profile)
        return Exit.FAILED if (await self._announce(name)).state == "incomplete" else Exit.OK
