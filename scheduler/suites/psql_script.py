"""A pgTAP file as psql would read it: SQL, commands and variables, in order."""

from collections.abc import Mapping
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.spans import Span


class Variable(Struct, frozen=True, gc=False):
    """`:name`, `:'name'`, `:"name"` or `:{?name}`. If it is not set, it stays as it is `written`."""

    name: str
    style: Literal["bare", "literal", "identifier", "is_set"]
    written: str


Interpolated: TypeAlias = tuple[str | Variable, ...]


class Sql(Struct, frozen=True, gc=False):
    """A statement, or the part of one between two commands. A semicolon `ends` it.

    `data` is the rows that follow a `COPY ... FROM stdin`.
    """

    text: Interpolated
    at: Span
    ends: bool
    data: str = ""


class Command(Struct, frozen=True):
    """A backslash command, by its shortest name."""

    name: str
    arguments: tuple[Interpolated, ...]
    at: Span


class Refusal(Struct, frozen=True):
    """Something that cannot be run. Inside an `\\if`, it is an error only if it is reached."""

    message: str
    hint: str
    at: Span


class Include(Struct, frozen=True):
    """The contents of the file that an `\\i` names."""

    items: tuple["Item", ...]
    at: Span


Item: TypeAlias = Sql | Command | Refusal | Include


class PsqlScript(Struct, frozen=True):
    """A whole pgTAP file. `digest` stands for its text and that of the files it includes.

    It `brings_pgtap` if it creates the extension, or its functions, itself. `commits_at` is the first
    statement that can be seen to commit without running any.
    """

    items: tuple[Item, ...]
    digest: str
    variables: Mapping[str, str]
    brings_pgtap: bool
    commits_at: Span | None


def interpolated(text: Interpolated, variables: Mapping[str, str]) -> str:
    return "".join(part if isinstance(part, str) else _value(part, variables) for part in text)


def _value(variable: Variable, variables: Mapping[str, str]) -> str:
    value = variables.get(variable.name)
    if variable.style == "is_set":
        return "FALSE" if value is None else "TRUE"
    if value is None:
        return variable.written
    if variable.style == "identifier":
        return '"' + value.replace('"', '""') + '"'
    if variable.style == "literal":
        quoted = "'" + value.replace("'", "''") + "'"
        return " E" + quoted.replace("\\", "\\\\") if "\\" in value else quoted
    return value
