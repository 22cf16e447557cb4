"""Finds the queries and views that a project's suites already test, even if the suites do not load."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from scheduler.errors import InputError, Problems
from scheduler.suites.files import Files
from scheduler.suites.scaf import tree
from scheduler.suites.scaf.parser import parse
from scheduler.workflows.scaffold.sources import FoundQuery


class ExistingTests:
    """The scopes of some `.scaf` files, by the file and the name of their queries."""

    def __init__(self, suites: Iterable[Path], files: Files) -> None:
        self._files = files
        self._names = defaultdict[Path, set[str]](set)
        self._bodies: set[tuple[Path, str]] = set()
        for path in suites:
            with suppress(InputError):
                self._add(path, parse(files.source(path), Problems(), files.limits.nesting))

    def has(self, found: FoundQuery, neighbours: Sequence[FoundQuery], folder: Path) -> bool:
        """`neighbours` is all the queries of its file. A view's test is looked for below `folder`."""
        if found.path is None:
            text = _folded(found.query.text if found.query else "")
            return any(body == text and folder in path.parents for path, body in self._bodies)
        names = self._names[found.path]
        if len(neighbours) == 1 or found.name in names:
            return bool(names)
        return _folded(found.name) in map(_folded, names - {each.name for each in neighbours})

    def _add(self, path: Path, file: tree.File) -> None:
        for scope in file.root.children:
            if not isinstance(scope, tree.Block) or scope.query is None:
                continue
            name = scope.query.name
            written = file.imports.get(scope.query.module or "") or file.queries.get(name)
            if isinstance(written, tree.Varying):
                written = written.default
            if isinstance(written, tree.Body):
                self._bodies.add((path, _folded(written.text)))
            elif written is not None:
                pattern = written.path if isinstance(written, tree.Import) else written.pattern
                for source in self._files.find(path.parent, pattern):
                    self._names[source].add(name)


def _folded(text: str) -> str:
    return re.sub(r"[\s_]", "", text).casefold()
