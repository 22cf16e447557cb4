"""The files that an editor has open, and the diagnostics that it is shown for them and their projects."""

import os
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import anyio
from lsprotocol.types import Diagnostic, DiagnosticSeverity, PublishDiagnosticsParams
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from scheduler.config.project import Project, find_project
from scheduler.errors import LoadError, Problem
from scheduler.lsp.failures import Failures
from scheduler.lsp.positions import BOM, Positions
from scheduler.lsp.projects import EditedProject
from scheduler.lsp.stored import Stored
from scheduler.spans import Source

# Keystrokes that have queued up behind a slow check are all read by then.
_GATHER_SECONDS = 0.002
# How often the disk and the history are looked at, for what other programs have changed.
_POLL_SECONDS = 1


class Editor:
    """Checks suites one at a time in `keep_checking`, first those that the latest keystroke affects.

    No check is in a thread, so an edit is never read half applied.
    """

    def __init__(self, server: LanguageServer) -> None:
        self._server = server
        self._drafts: dict[Path, str] = {}
        self._uris: dict[Path, str] = {}
        self._projects: dict[Project, tuple[EditedProject, Stored]] = {}
        self._project_of: dict[Path, Project] = {}  # of each suite
        self._edited: dict[Path, None] = {}
        self._later: dict[Path, None] = {}
        self._unsearched: set[Project] = set()
        self._published: dict[Path, list[Diagnostic]] = {}
        self._found: dict[Path, dict[Path, list[Diagnostic]]] = {}  # by suite, then by file
        self._wake: anyio.Event | None = None

    def path_of(self, uri: str) -> Path | None:
        """With its folder's links followed, as a project's root has them."""
        if (name := to_fs_path(uri)) is None:
            return None
        return Path(os.path.realpath(Path(name).parent), Path(name).name)

    def uri_of(self, path: Path) -> str:
        return self._uris.get(path) or path.as_uri()

    def project_of(self, path: Path) -> tuple[EditedProject, Stored]:
        if path not in self._project_of:
            self._project_of[path] = self._find_project(path)
        project = self._project_of[path]
        if project not in self._projects:
            self._projects[project] = EditedProject(project, self._drafts), Stored(project)
            self._unsearched.add(project)
        return self._projects[project]

    def positions(self, source: Source) -> Positions:
        marked = (path.name for path, text in self._drafts.items() if text.startswith(BOM))
        has_bom = Path(source.name).name in marked
        return Positions(source, self._server.workspace.position_codec, has_bom=has_bom)

    def edit(self, uri: str, text: str | None) -> None:
        """Take note of a file's text, or with None that it has been closed."""
        if (path := self.path_of(uri)) is None:
            return
        if text is None:
            self._drafts.pop(path, None)
            self.look_again()
        else:
            if path not in self._drafts:  # a file that was missing may be there now
                self.look_again()
            self._drafts[path] = text
            self._uris[path] = uri
        self.project_of(path)
        self._edited[path] = None
        self._wake_up()

    def look_again(self) -> None:
        """Check every suite once more, as there is time."""
        self._unsearched |= self._projects.keys()
        self._wake_up()

    def failures(self, suite: Path) -> Failures | None:
        edited, stored = self.project_of(suite)
        name = edited.project.name_of(suite)
        checked = edited.checked.get(suite)
        if not (checked and checked.suites and stored.failures.get(name)):
            return None
        ran_as_is = set() if edited.unsaved(suite) else stored.since(name, checked.reads)
        positions = self.positions(checked.suites[0].suite.root.at.source)
        return Failures(stored.failures[name], checked.suites, positions, ran_as_is, edited.nesting)

    def check_now(self, suite: Path) -> None:
        """Load a suite, and publish whatever that changes in any file's diagnostics."""
        edited, _ = self.project_of(suite)
        self._later.pop(suite, None)
        earlier = self._found.pop(suite, {})
        if suite in self._drafts or suite.exists():
            edited.check(suite)
            self._found[suite] = self._diagnose(suite)
        else:
            edited.checked.pop(suite, None)
        self._publish({*earlier, *self._found.get(suite, ())})

    async def keep_checking(self) -> None:
        while True:
            self._wake = anyio.Event()
            with anyio.move_on_after(_GATHER_SECONDS if self._later else _POLL_SECONDS):
                if not (self._edited or self._unsearched):
                    await self._wake.wait()
            if self._edited:
                await anyio.sleep(_GATHER_SECONDS)
                self._check_edited()
            elif self._later:
                self.check_now(next(iter(self._later)))
            elif self._unsearched:
                await self._search(self._unsearched.pop())
            else:
                self._follow_configs()
                await self.check_open()

    async def check_open(self) -> None:
        """With the failures that the history has now. Then the suites that have changed on disk."""
        for edited, stored in list(self._projects.values()):
            suites = [path for path in edited.checked if path in self._drafts]
            await stored.refresh({edited.project.name_of(path) for path in suites})
            self._later = dict.fromkeys([*suites, *edited.changed_on_disk()]) | self._later

    def _find_project(self, path: Path) -> Project:
        """With no config, the root is the editor's folder, as it would be a terminal's there."""
        project = find_project(str(path.parent))
        if project.config_file is not None:
            return project
        workspace = self._server.workspace
        names = [*map(to_fs_path, workspace.folders), workspace.root_path]
        roots = (Path(name).resolve() for name in names if name)
        above = [root for root in roots if path.is_relative_to(root)]
        return Project(max(above, default=project.root), None)

    def _follow_configs(self) -> None:
        """Start afresh if a config has come or gone, since any file may now be another project's."""
        if all(self._find_project(path) == self._project_of.get(path) for path in self._drafts):
            return
        self._later |= dict.fromkeys(self._found)
        self._edited |= dict.fromkeys(self._drafts)
        self._project_of = {}
        self._projects = {}
        self._unsearched = set()
        for path in self._drafts:
            self.project_of(path)

    def _wake_up(self) -> None:
        if self._wake is not None:
            self._wake.set()

    def _check_edited(self) -> None:
        """The file itself, or else one suite that reads it. Its other users can wait."""
        path, _ = self._edited.popitem()
        users = [user for edited, _ in self._projects.values() for user in edited.users_of(path)]
        users.sort(key=lambda user: (user != path, user not in self._drafts))
        if path.suffix.lower() == ".scaf":
            users = [path, *users]
        self._later = dict.fromkeys(users) | self._later
        # An editor expects an answer to each change, even one that changes nothing.
        self._published.pop(path, None)
        if users:
            self.check_now(users[0])
        self._publish([path])

    async def _search(self, project: Project) -> None:
        edited, _ = self._projects[project]
        found = await anyio.to_thread.run_sync(edited.suite_files, abandon_on_cancel=True)
        for path in found:
            self._project_of.setdefault(path, project)
        self._later |= dict.fromkeys([*edited.checked, *found])
        await self.check_open()

    def _diagnose(self, suite: Path) -> dict[Path, list[Diagnostic]]:
        edited, _ = self.project_of(suite)
        found = defaultdict[Path, list[Diagnostic]](list)
        positions: dict[Path, Positions] = {}
        elsewhere = []

        def add(path: Path, problem: Problem) -> None:
            if path not in positions:
                positions[path] = self.positions(Source("", ""))
                with suppress(LoadError):
                    positions[path] = self.positions(edited.source(path))
            found[path].append(_diagnostic(problem, positions[path]))

        for problem in edited.checked[suite].problems:
            path = edited.path_of(problem.file) if problem.file else suite
            add(path, problem)
            if path != suite and not problem.warning:
                elsewhere.append(problem)
        if suite in self._drafts:
            for problem in elsewhere[:1]:  # or else the file would look as if it could run
                add(suite, Problem(f"this file does not load, because of {problem}"))
            if failures := self.failures(suite):
                found[suite] += failures.diagnostics()
        return found

    def _publish(self, paths: Iterable[Path]) -> None:
        for path in paths:
            own = (each for found in self._found.values() for each in found.get(path, ()))
            diagnostics = list(
                {(repr(each.range), each.code, each.message): each for each in own}.values()
            )
            if diagnostics != self._published.get(path):
                self._published[path] = diagnostics
                params = PublishDiagnosticsParams(self.uri_of(path), diagnostics)
                self._server.text_document_publish_diagnostics(params)


def _diagnostic(problem: Problem, positions: Positions) -> Diagnostic:
    return Diagnostic(
        positions.word_at(positions.offset_of(problem.line, problem.column)),
        f"{problem.message}\nhint: {problem.hint}" if problem.hint else problem.message,
        DiagnosticSeverity.Warning if problem.warning else DiagnosticSeverity.Error,
        source="schedctl",
    )
