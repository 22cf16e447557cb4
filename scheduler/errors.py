"""The errors that stop a run before it starts, each with its place and a hint."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from scheduler.spans import Span

_EXCERPT_WIDTH = 160
_URI_PASSWORD = r"(://[^\s:/]*:)[^\s]*(?=@)"
_GO_PASSWORD = (
    r"""((?<![^\s"'=(])\w++:)(?![\w+]*:?//)(?:.*(?=@(?:tcp[46]?|unix)\()|[^\s"']+(?=@/))"""
)
_NAMED_PASSWORD = r"""(?i)((?:password|MYSQL_PWD)["']?\s*=\s*)("[^"]*"?|'[^']*'?|[^\s&"']+)"""
_YAML_PASSWORD = r"""(?i)((?<![a-z])(?:pas+w\w*["']?(?:\s*:|\s)|(?:pass|pwd)["']?\s*:)\s*)\S.*"""


def mask_passwords(text: str) -> str:
    """Hide the passwords of any URIs and `password=` settings in a text."""
    if "@tcp" in text or "@unix(" in text or "@/" in text:
        text = re.sub(_GO_PASSWORD, r"\1***", text)
    return re.sub(_NAMED_PASSWORD, r"\1***", re.sub(_URI_PASSWORD, r"\1***", text))


class Problem(NamedTuple):
    """Something wrong in flags, config or a suite, and what to do about it.

    `excerpt` is the source line, cut down if it is long; `caret` is the column's index in it.
    """

    message: str
    hint: str = ""
    file: str = ""
    line: int = 0
    column: int = 0
    excerpt: str = ""
    caret: int = 0
    warning: bool = False
    type: str = ""

    def __str__(self) -> str:
        place = f"{self.file}:{self.line}:{self.column}: " if self.file else ""
        return f"{place}{'warning' if self.warning else 'error'}: {self.message}"


def problem(message: str, *, hint: str, at: Span | None = None, warning: bool = False) -> Problem:
    message = mask_passwords(message)
    hint = mask_passwords(hint)
    if at is None:
        return Problem(message, hint, warning=warning)
    line = at.line
    starts = at.source.line_starts
    index = at.start - starts[line - 1]
    text = mask_passwords(at.source.text[starts[line - 1] : starts[line] - 1])
    if at.source.name.endswith((".yaml", ".yml")):
        text = re.sub(_YAML_PASSWORD, r"\1***", text)
    cut = max(0, min(index, len(text)) - _EXCERPT_WIDTH * 3 // 4)
    excerpt = text[cut : cut + _EXCERPT_WIDTH]
    return Problem(message, hint, at.source.name, line, index + 1, excerpt, index - cut, warning)


class LoadError(Exception):
    """Flags, config or suites are wrong, so nothing ran. `problems` lists every fault."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(dict.fromkeys(problems))
        super().__init__("\n".join(map(str, self.problems)))


class InputError(LoadError):
    """A load error with one cause."""

    def __init__(self, message: str, *, hint: str, at: Span | None = None, type: str = "") -> None:  # noqa: A002
        super().__init__([problem(message, hint=hint, at=at)._replace(type=type)])


class Problems:
    """Collects faults, so that the user sees them all at once."""

    # Past this, one fault is being repeated, and describing each copy would take minutes.
    MOST = 1000

    def __init__(self) -> None:
        self.errors: list[Problem] = []
        self.warnings: list[Problem] = []

    def error(self, message: str, *, hint: str, at: Span | None = None) -> None:
        self.extend([problem(message, hint=hint, at=at)])

    def warn(self, message: str, *, hint: str, at: Span | None = None) -> None:
        if len(self.warnings) < self.MOST:
            self.extend([problem(message, hint=hint, at=at, warning=True)])

    def extend(self, problems: Iterable[Problem]) -> None:
        for found in problems:
            (self.warnings if found.warning else self.errors).append(found)
        if len(self.errors) > self.MOST:
            raise TooManyProblemsError(self.errors)

    def in_order(self) -> list[Problem]:
        unique = dict.fromkeys(self.errors + self.warnings)
        return sorted(unique, key=lambda found: (found.file, found.line, found.column))

    def raise_errors(self) -> None:
        if self.errors:
            raise LoadError(self.in_order())


class TooManyProblemsError(LoadError):
    """Loading gave up early."""

    def __init__(self, problems: list[Problem]) -> None:
        last = problem("too many errors to list", hint="mend these, then check again")
        super().__init__([*problems[: Problems.MOST], last])


def did_you_mean(name: str, choices: Iterable[str], *, otherwise: str = "") -> str:
    """A hint with the nearest choice, else `otherwise`, else the first few choices."""
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    if near := get_close_matches(name.casefold()[:200], list(by_folded)[:2000], n=1):
        return f"did you mean {by_folded[near[0]]!r}?"
    if otherwise or not by_folded:
        return otherwise
    return "choose from " + ", ".join(list(by_folded.values())[:12])


class UnavailableError(Exception):
    """Something that a command needs, other than a database under test, is not to be had."""

    def __init__(self, message: str, *, hint: str) -> None:
        super().__init__(message)
        self.hint = hint


class StoreError(UnavailableError):
    """The history cannot be read or written."""
