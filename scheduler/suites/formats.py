"""The formats that a suite file can have. A new one is a reader, and an entry in `FORMATS`.

This module imports no reader until a file needs it, so `submit` can look at the table too.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from scheduler.dialect import Dialect
    from scheduler.suites.files import Files
    from scheduler.suites.model import Suite


class SuiteReader(Protocol):
    """Reads one suite file. It gets all text through `files`, so that an edit is noticed.

    It raises `InputError` for a fault that ends the reading, and adds others to `files.problems`.
    """

    def __init__(self, path: Path, files: "Files") -> None: ...

    @property
    def dialects(self) -> "Sequence[Dialect] | None":
        """Those that the file names for itself, or None to leave that to the config."""

    @staticmethod
    def runs_on(dialect: "Dialect") -> bool:
        """Whether files of this format can run on a dialect at all."""

    def suites(self, dialect: "Dialect") -> "list[Suite]":
        """The file's tests, compiled for one dialect."""


class SuiteFormat(NamedTuple):
    """How to recognise the files of one format, and what reads them.

    A folder is searched for files that have one of the `endings` or `names`, in any letter case.
    A file that the user names may also have one of the `loose_endings`, if `sign` is found in it.
    So may the files of a folder that the user names, if the format `fills_folders`.

    A format that `is_foreign` is another tool's. Its files are taken from a folder or glob only if
    that has no other suites. `includes` finds the names of the files that one of them is made of.

    A `counter` says quickly how many tests a text has at least, on whichever dialect it runs.
    """

    description: str
    reader: str  # as "module:Class"
    endings: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    loose_endings: tuple[str, ...] = ()
    sign: str = ""
    fills_folders: bool = False
    counter: str = ""  # as "module:function"
    is_foreign: bool = False
    includes: str = ""

    def matches(self, name: str) -> bool:
        return name.lower().endswith(self.endings) or name.lower() in self.names

    def load_reader(self) -> type[SuiteReader]:
        reader: type[SuiteReader] = resolve_name(self.reader)
        return reader


_YAML = (".yaml", ".yml")
_YAML_LIST = re.compile(r"(?>(?:\s|[#%].*|---)*)[-\[]")

SERVICE_SUITE = SuiteFormat(
    "a file that an e2e.yaml lists",
    "scheduler.suites.e2e.reader:E2eSuiteFile",
    loose_endings=_YAML,
    sign=r"""(?m)(^|[{,]\s*)["']?cases["']?\s*:""",
)
# A plan, a common assertion, a line of TAP, or a rollback to end with. The forms with SELECT and FROM
# keep out a table that is named `plan`.
_PGTAP_SIGN = r"""(?ixm)
    \b(?:SELECT|FROM) \s+ (?:"?\w+"?\.)? (?:
        (?:no_)?plan | finish | runtests | do_tap | ok | is | isnt | pass | fail | is(?:nt)?_empty
      | (?:lives|throws|cmp|isa)_ok | (?:results|set|bag|row)_(?:eq|ne)
      | has(?:nt)?_(?:table|view|column|function|index|schema|pk|fk|trigger|type|extension)
    ) \s* \(
  | (?:\\echo \s+ '? | \bSELECT \s+ ') 1\.\.[0-9]
  | ^ROLLBACK \s* ;? \s* \Z"""
_SQLLOGICTEST = SuiteFormat(
    "a sqllogictest file",
    "scheduler.suites.sqllogictest.reader:SqllogictestFile",
    loose_endings=(".slt",),
    is_foreign=True,
    includes=r"(?m)^include\s+(\S+)",
)
FORMATS = (
    SuiteFormat(
        "a .scaf file",
        "scheduler.suites.scaf.reader:ScafFile",
        endings=(".scaf",),
        counter="scheduler.suites.scaf.reader:least_tests",
    ),
    SuiteFormat(
        "a scenario in YAML",
        "scheduler.suites.scenario.reader:ScenarioFile",
        endings=(".scenario.yaml", ".scenario.yml"),
        loose_endings=_YAML,
        sign=r"""(?m)(^|[{,]\s*)["']?(expected_output|periods)["']?\s*:""",
        fills_folders=True,
    ),
    SuiteFormat(
        "an e2e.yaml",
        "scheduler.suites.e2e.reader:E2eFile",
        names=("e2e.yaml", "e2e.yml"),
        loose_endings=_YAML,
        sign=r"""(?ms)^["']?tests["']?\s*:.*?\bsuites["']?\s*:""",
    ),
    SERVICE_SUITE,
    SuiteFormat(
        "a pgTAP file with a plan",
        "scheduler.suites.pgtap.reader:PgtapFile",
        loose_endings=(".sql", ".pg", ".psql", ".pgsql"),
        sign=_PGTAP_SIGN,
        is_foreign=True,
        includes=r"""\\(?:ir?|include|include_relative)\s+'?([^\s';]+)""",
    ),
    _SQLLOGICTEST,
    # Many other tools have this ending too.
    _SQLLOGICTEST._replace(
        loose_endings=(".test",), sign=r"(?m)^(statement (ok|error|count)|query ([A-Z?]+|error))\b"
    ),
)


def format_named(name: str) -> SuiteFormat | None:
    """The format that a file has by its name alone."""
    return next((each for each in FORMATS if each.matches(name)), None)


def format_of(path: Path, files: "Files") -> SuiteFormat | None:
    """By its name, else by a pattern: a parser would pass over a suite with a syntax error."""
    if found := format_named(path.name):
        return found
    for each in FORMATS:
        is_possible = path.name.lower().endswith(each.loose_endings)
        if is_possible and re.search(each.sign, files.source(path).text):
            return each
    return None


def is_unmarked_suite(path: Path, files: "Files") -> bool:
    """Whether a file in a named folder is a suite by its content. A list is data, whatever its keys."""
    found = format_of(path, files)
    return bool(found and found.fills_folders and not _YAML_LIST.match(files.source(path).text))


def may_be_suite(name: str) -> bool:
    """Whether a file of this name could be a suite, and so must not be overwritten."""
    return any(each.matches(name) or name.lower().endswith(each.loose_endings) for each in FORMATS)


def foreign_format(name: str) -> SuiteFormat | None:
    """The format of another tool that a file of this name may have."""
    foreign = (each for each in FORMATS if each.is_foreign)
    return next((each for each in foreign if name.lower().endswith(each.loose_endings)), None)


def dialect_in_name(name: str) -> str:
    """What stands before the format's own ending, as `cypher` does in `follows.cypher.scaf`."""
    endings = [ending for each in FORMATS for ending in each.endings]
    own = max((e for e in endings if name.lower().endswith(e)), key=len, default=Path(name).suffix)
    parts = name[: len(name) - len(own)].split(".")[1:]
    parts = [part for part in parts if not any(e.startswith(f".{part}.") for e in endings)]
    return parts[-1] if parts else ""
