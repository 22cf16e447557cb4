"""The reader of a pgTAP file. The file is one node, whose assertions are known once it has run."""

import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from msgspec.structs import replace

from scheduler.dialect import Dialect, SplitError
from scheduler.dialect.registry import dialect_named
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.files import Files
from scheduler.suites.model import Query, Suite, script_suite
from scheduler.suites.pgtap.lexer import Lexer
from scheduler.suites.pgtap.transactions import first_commit, kind_of
from scheduler.suites.psql_script import (
    Command,
    Include,
    Item,
    PsqlScript,
    Refusal,
    Sql,
    Variable,
    interpolated,
)

_RUN = {"set", "unset", "echo", "qecho", "warn", "g", "gset", "gexec", "pset", "o", "q"}
_CONDITIONS = {"if", "elif", "else", "endif"}
# They change only how psql lays out or times its output.
_OF_NO_EFFECT = {"a", "t", "x", "timing", "encoding", "restrict", "unrestrict"}
_SUPPORTED = r"\set, \unset, \i, \ir, \echo, \if, \gset, \gexec and \pset are"
_HINTS = {
    "c": "a file has one connection; use SET ROLE for another user, or --database",
    "connect": "a file has one connection; use SET ROLE for another user, or --database",
    "copy": "use COPY ... FROM stdin, with the rows below it",
    "getenv": 'give it under [pgtap.variables] in config.toml, as name = "${VARIABLE}"',
}
_BRINGS_PGTAP = re.compile(
    r'(?i)CREATE\s+(EXTENSION\s+(IF\s+NOT\s+EXISTS\s+)?"?pgtap\b|(OR\s+REPLACE\s+)?FUNCTION\s+no_plan\b)'
)


class PgtapFile:
    """Reads a file and those that it includes."""

    def __init__(self, path: Path, files: Files) -> None:
        self._files = files
        self._path = path
        self._source = files.source(path)
        self._digest = hashlib.sha256()
        self._given = files.config.pgtap.variables
        # The variables whose values are known by now, for the path of an include.
        self._known = dict(self._given)
        self._open_conditions = 0
        self._may_autocommit = "AUTOCOMMIT" not in self._given
        # The start of each statement, and whether it is sure to run.
        self._statements: list[tuple[Sql, bool]] = []
        self._is_in_statement = False
        self._items = self._read(self._source, [path])

    @property
    def dialects(self) -> list[Dialect]:
        return [dialect_named("postgres")]

    @staticmethod
    def runs_on(dialect: Dialect) -> bool:
        return dialect.name == "postgres"

    def suites(self, dialect: Dialect) -> list[Suite]:
        queries = tuple(self._changes(dialect))
        script = PsqlScript(
            self._items,
            self._digest.hexdigest(),
            self._given,
            brings_pgtap=any(_BRINGS_PGTAP.match(query.text) for query in queries),
            commits_at=(
                first_commit(self._statements, dialect.syntax) if self._may_autocommit else None
            ),
        )
        return [script_suite(self._source, script, queries)]

    def _changes(self, dialect: Dialect) -> Iterator[Query]:
        """The statements in which the planner looks for extensions and roles."""
        for sql, _ in self._statements:
            text = interpolated(sql.text, self._known)
            if kind_of(text, dialect.syntax) == "other":
                try:
                    statements = tuple(dialect.syntax.split(text, script=True))
                except SplitError:  # a COPY, whose rows are apart from it here
                    continue
                effects = frozenset(effect for each in statements for effect in each.effects)
                yield Query(text, statements, (), effects, sql.at)

    def _read(self, source: Source, including: list[Path]) -> tuple[Item, ...]:
        if "\0" in source.text:
            at = Span(source, source.text.index("\0"))
            raise InputError("a script cannot hold a zero byte", at=at, hint="save it as UTF-8")
        self._digest.update(source.text.encode(errors="backslashreplace") + b"\0")
        items: list[Item] = []
        conditions: list[Command] = []
        for found in Lexer(source).items():
            item: Item = found
            if isinstance(found, Sql):
                self._note_sql(found)
            elif isinstance(found, Command) and found.name in _OF_NO_EFFECT:
                continue
            elif isinstance(found, Command) and found.name in _CONDITIONS:
                self._note_condition(found, conditions)
            elif isinstance(found, Command):
                item = self._command(found, including)
            if isinstance(item, Refusal) and not self._open_conditions:
                self._files.problems.error(item.message, at=item.at, hint=item.hint)
            items.append(item)
        if conditions:
            raise InputError("this \\if has no end", at=conditions[0].at, hint="add \\endif")
        self._is_in_statement = False
        return tuple(items)

    def _note_sql(self, sql: Sql) -> None:
        if not self._is_in_statement:
            self._statements.append((sql, not self._open_conditions))
        self._is_in_statement = not sql.ends

    def _note_condition(self, command: Command, conditions: list[Command]) -> None:
        """`conditions` has the latest branch of each open `\\if` of the file."""
        if command.name == "if":
            conditions.append(command)
            self._open_conditions += 1
        elif not conditions or (conditions[-1].name == "else" and command.name != "endif"):
            hint = "the order is \\if, \\elif, \\else and \\endif, all in one file"
            raise InputError(f"\\{command.name} cannot stand here", at=command.at, hint=hint)
        elif command.name == "endif":
            conditions.pop()
            self._open_conditions -= 1
        else:
            conditions[-1] = command

    def _command(self, command: Command, including: list[Path]) -> Item:
        name = command.name
        arguments = [interpolated(each, self._known) for each in command.arguments]
        if name in ("i", "ir", "set", "unset") and not arguments:
            return Refusal(f"\\{name} lacks its argument", "add it, or remove the line", command.at)
        if name in ("i", "ir"):
            return self._include(command, arguments[0].rstrip(";"), including)
        if name not in _RUN:
            hint = _HINTS.get(name, f"remove it; {_SUPPORTED}")
            return Refusal(f"the psql command \\{name} is not supported", hint, command.at)
        if (name == "g" and arguments) or (name == "o" and arguments not in ([], [os.devnull])):
            message = "a test file cannot send its output to a file or a shell command"
            return Refusal(message, f"remove what follows \\{name}", command.at)
        if name in ("g", "gset", "gexec"):
            self._is_in_statement = False
        if name == "gexec" or (name == "set" and arguments[0] == "AUTOCOMMIT"):
            self._may_autocommit = False
        if name in ("set", "unset"):
            self._known.pop(arguments[0], None)
            if name == "set" and not self._open_conditions and self._is_known(command):
                self._known[arguments[0]] = "".join(arguments[1:])
        return command

    def _is_known(self, command: Command) -> bool:
        parts = (part for argument in command.arguments for part in argument)
        return all(part.name in self._known for part in parts if isinstance(part, Variable))

    def _include(self, command: Command, name: str, including: list[Path]) -> Include | Refusal:
        at = command.at
        if not self._is_known(replace(command, arguments=command.arguments[:1])):
            hint = "give the variable by a \\set outside any \\if, or under [pgtap.variables]"
            return Refusal("this path is not known until the file runs", hint, at)
        folders = [including[-1].parent] if command.name == "ir" else self._starting_folders()
        paths = (Path(os.path.normpath(folder / name)) for folder in folders)
        path = next((each for each in paths if self._files.exists(each)), None)
        if path is None:
            start = "this file's folder" if command.name == "ir" else "the working folder"
            return Refusal(f"no file {name}", f"the path of \\{command.name} starts at {start}", at)
        if path in including or len(including) > self._files.limits.nesting:
            return Refusal(f"{name} includes itself", "remove one of the includes", at)
        return Include(self._read(self._files.source(path, at), [*including, path]), at)

    def _starting_folders(self) -> list[Path]:
        """psql's is the working folder. The others let a file run from anywhere in its project."""
        root = self._files.config.project.root
        above = [folder for folder in self._path.parents if folder.is_relative_to(root)]
        return [self._files.working_folder(), *above]
