"""The reader of a sqllogictest file. The file is one node, and each of its records a test of that."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from scheduler.checks.sqllogictest.expectations import Returns, Rules, SortMode, Succeeds
from scheduler.dialect import Dialect, Statement
from scheduler.errors import InputError, TooManyProblemsError, did_you_mean
from scheduler.spans import Source, Span
from scheduler.suites.files import Files
from scheduler.suites.logic_script import Entry, LogicScript, Record, Sleep
from scheduler.suites.model import Query, Suite, script_suite
from scheduler.suites.queries import compile_query
from scheduler.suites.sqllogictest.heads import (
    SORT_MODES,
    read_head,
    seconds,
    whole_number,
    without_comment,
)
from scheduler.suites.sqllogictest.parser import KEYWORDS, RawRecord, parse, records_of

_NAME_WIDTH = 80
RUST_ENGINES = ("postgres", "mysql")
# On these dialects, such a statement stays in its database and need not be taken apart, which for a
# file of thousands would take longer than to run it.
_PLAIN_DIALECTS = ("sqlite", "postgres")
_PLAIN = re.compile(r"(?i)\s*((?:SELECT|INSERT|UPDATE|DELETE|VALUES)\b[^;\0]*+);?\s*")
_REFUSED = {
    "system": (
        "a test file cannot run a shell command",
        "remove it, and run that before the tests",
    ),
    "let": ("`let` is not supported", "write the value into the records that use it"),
}


class SqllogictestFile:
    """Reads a file anew for each dialect, since its conditions and its SQL depend on that."""

    dialects = None

    def __init__(self, path: Path, files: Files) -> None:
        self._path = path
        self._files = files
        self._source = files.source(path)

    @staticmethod
    def runs_on(dialect: Dialect) -> bool:
        return dialect.syntax.is_sql

    def suites(self, dialect: Dialect) -> list[Suite]:
        form, records = parse(self._source, has_rust_engine=dialect.name in RUST_ENGINES)
        rules = Rules(form, dialect.name, by_value=form == "sqlite")
        builder = _ScriptBuilder(self._files, dialect, rules)
        builder.add_file(self._source, records, [self._path], 0)
        if not any(isinstance(entry, Record) for entry in builder.entries):
            return []
        script = LogicScript(tuple(builder.entries), builder.digest.hexdigest())
        return [script_suite(self._source, script, tuple(builder.queries))]


class _ScriptBuilder:
    """Goes through the records in order, since some of them change how the later ones are read."""

    def __init__(self, files: Files, dialect: Dialect, rules: Rules) -> None:
        self.entries: list[Entry] = []
        self.queries: list[Query] = []
        self.digest = hashlib.sha256()
        self._files = files
        self._dialect = dialect
        self._names = {dialect.name, *dialect.aliases}
        self._rules = rules
        self._sort: SortMode = "nosort"
        self._group: tuple[str, ...] = ()
        self._substitutes = False
        self._has_halted = False
        # These two are for the next record alone.
        self._skip = ""
        self._connection = ""

    def add_file(
        self, source: Source, records: Sequence[RawRecord], including: list[Path], line: int
    ) -> None:
        """If the file is an included one, `line` is where the suite includes it."""
        self.digest.update(source.text.encode(errors="backslashreplace") + b"\0")
        for record in records:
            if self._has_halted:
                return
            at = Span(source, record.start)
            try:
                if record.words[0] in ("statement", "query"):
                    self._add_record(record, at, line or at.line)
                else:
                    self._follow(without_comment(record.words), at, including, line or at.line)
            except TooManyProblemsError:
                raise
            except InputError as error:
                self._files.problems.extend(error.problems)
                if record.words[0] not in KEYWORDS:  # the lines after it are no records either
                    return

    def _follow(self, words: list[str], at: Span, including: list[Path], line: int) -> None:
        match words:
            case ["skipif" | "onlyif" as condition, name]:
                if (name.lower() in self._names) == (condition == "skipif"):
                    self._skip = f"{condition} {name}"
            case ["halt"]:
                self._halt(at, line)
            case ["hash-threshold", _] if self._skip:
                self._skip = ""
            case ["hash-threshold", count]:
                self._rules = replace(self._rules, hash_threshold=whole_number(count, at))
            case ["control", "sortmode", mode] if mode in SORT_MODES:
                self._sort = mode
            case ["control", "resultmode", "rowwise" | "valuewise" as mode]:
                self._rules = replace(self._rules, by_value=mode == "valuewise")
            case ["control", "substitution", "on" | "off" as state]:
                self._substitutes = state == "on"
            case ["connection", name]:
                self._connection = "" if name == "default" else name
            case ["subtest", name]:
                self._group = (name,)
            case ["sleep", duration]:
                self.entries.append(Sleep(seconds(duration, at)))
            case ["include", pattern]:
                self._include(pattern, at, including, line)
            case ["system" | "let", *_] if self._skip:
                self._skip = ""
            case ["system" | "let" as keyword, *_]:
                message, hint = _REFUSED[keyword]
                raise InputError(message, at=at, hint=hint)
            case [keyword, *_] if keyword in KEYWORDS:
                hint = "docs/guides/sqllogictest.md lists the forms that it can have"
                raise InputError(f"this `{keyword}` cannot be read", at=at, hint=hint)
            case _:
                otherwise = (
                    "a record starts with `statement` or `query`, and has no empty line in it"
                )
                hint = did_you_mean(words[0], KEYWORDS, otherwise=otherwise)
                raise InputError(f"no record starts with {words[0][:40]!r}", at=at, hint=hint)

    def _halt(self, at: Span, line: int) -> None:
        self._has_halted = not self._skip
        self._skip = ""
        if self._has_halted:
            name = ("the rest of the file",)
            self.entries.append(Record(name, at, line, "", at, (), Succeeds(), skip="halt"))

    def _include(self, pattern: str, at: Span, including: list[Path], line: int) -> None:
        for path in self._files.find_some(including[-1].parent, pattern, at):
            if path in including or len(including) > self._files.limits.nesting:
                message = f"{self._files.name_of(path)} includes itself"
                raise InputError(message, at=at, hint="remove one of the includes")
            source = self._files.source(path, at)
            records = list(records_of(source, self._rules.form))
            self.add_file(source, records, [*including, path], line)

    def _add_record(self, raw: RawRecord, at: Span, line: int) -> None:
        skip, connection = self._skip, self._connection
        self._skip = self._connection = ""
        expected, retry = read_head(raw, at, self._rules, self._sort)
        sql_at = Span(at.source, raw.sql_start)
        name = " ".join(raw.sql[: 4 * _NAME_WIDTH].split())
        if len(name) > _NAME_WIDTH:
            name = name[: _NAME_WIDTH - 3] + "..."
        head_end = raw.sql_start - 1
        self.entries.append(
            Record(
                (*self._group, name),
                at,
                line,
                raw.sql,
                sql_at,
                () if skip else self._statements(raw.sql, sql_at, at),
                expected,
                (raw.sql_end, raw.end) if isinstance(expected, Returns) else (raw.start, head_end),
                skip,
                connection,
                retry,
            )
        )

    def _statements(self, sql: str, sql_at: Span, at: Span) -> tuple[Statement, ...]:
        if self._substitutes and (found := re.search(r"[$\\]", sql)):
            hint = "write the value here, and turn `control substitution` off"
            raise InputError(
                "variables are not supported", at=sql_at.shifted(found.start()), hint=hint
            )
        if self._dialect.name in _PLAIN_DIALECTS and (plain := _PLAIN.fullmatch(sql)):
            return (Statement(plain[1], plain.start(1)),)
        query = compile_query(sql, sql_at, self._dialect, script=False)
        if not query.statements:
            raise InputError("this record has no SQL", at=at, hint="put it on the next line")
        self.queries.append(query)
        return tuple(replace(statement, placeholders=()) for statement in query.statements)
