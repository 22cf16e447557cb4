"""Where the files of one package go, and what they and the names in them are called."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

from scheduler.workflows.search.catalogue import Table

_KEYWORDS = {
    *("import", "query", "setup", "teardown", "test", "group", "load", "from", "on", "assert"),
    *("rows", "cases", "fails", "affected", "any", "null", "true", "false"),
}


class Layout:
    """The paths in one folder of suites. `ending` names the dialect, unless the config does.

    `drafts` is all that is to be written, by whichever package.
    """

    def __init__(self, folder: Path, ending: str, drafts: Mapping[Path, str]) -> None:
        self.folder = folder
        self._ending = ending
        self._drafts = drafts
        self._row_names: dict[tuple[str, ...], str] = {}
        self.schema = self._module("schema")
        self.probe = folder / f"schedctl-probe{ending}"

    def rows_module(self, table: Table) -> str:
        """As an import names it."""
        if table.path not in self._row_names:
            name = _file_name("_".join(table.path))
            while name.casefold() in map(str.casefold, self._row_names.values()):
                name += "_"
            self._row_names[table.path] = name
        return f"./rows/{self._row_names[table.path]}"

    def rows(self, table: Table) -> Path:
        return self._module(self.rows_module(table))

    def new_suite(self, source: Path | None) -> Path:
        """For the queries of a file, or with None for the views. Nothing is there yet."""
        stem = "views" if source is None else _file_name(source.stem)
        stem = f"{stem}_queries" if stem.casefold() == "schema" else stem
        number = 1
        while self._is_taken(
            path := self.folder / f"{stem}{f'_{number}' if number > 1 else ''}{self._ending}"
        ):
            number += 1
        return path

    def _is_taken(self, path: Path) -> bool:
        return os.path.lexists(path) or any(
            str(path).casefold() == str(p).casefold() for p in self._drafts
        )

    def _module(self, name: str) -> Path:
        """The file that an import of this name finds, or else the one to write."""
        plain = self.folder / f"{name}.scaf"
        return plain if plain.exists() else self.folder / f"{name}{self._ending}"


def _file_name(text: str) -> str:
    return re.sub(r"[^\w-]", "_", text)[:100]


def free_name(wanted: str, taken: set[str], suffix: str = "_") -> str:
    """A name for a query or an import that is no keyword. It is added to `taken`."""
    name = re.sub(r"^(?=\d)|\W", "_", wanted)
    while name in taken or name in _KEYWORDS:
        name += suffix
    taken.add(name)
    return name
