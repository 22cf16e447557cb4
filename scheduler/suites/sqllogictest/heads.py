"""Reads the first line of a `statement` or `query` record: what it expects, and how often to try."""

import re
from typing import cast, get_args

from scheduler.checks.conditions.operators import pattern_fault
from scheduler.checks.sqllogictest.expectations import (
    Fails,
    RecordExpectation,
    Returns,
    Rules,
    SortMode,
    Succeeds,
)
from scheduler.config.choices import MAX_ATTEMPTS
from scheduler.config.settings import Retry
from scheduler.errors import InputError, did_you_mean
from scheduler.spans import Span
from scheduler.suites.sqllogictest.parser import RawRecord
from scheduler.text import DURATION_HINT, parse_duration

SORT_MODES: tuple[SortMode, ...] = get_args(SortMode)

_OK = Succeeds()
_SQLSTATE = re.compile(r"\(([0-9A-Z]{5})\)")
_STATEMENT_HINT = "write `statement ok`, `statement count 3` or `statement error`"


def read_head(
    record: RawRecord, at: Span, rules: Rules, sort: SortMode
) -> tuple[RecordExpectation, Retry | None]:
    """`sort` is the file's, for a query that has none of its own."""
    keyword, *words = record.words
    retry = None
    if words[-4:-3] == ["retry"] and words[-2] == "backoff":
        retry = Retry(whole_number(words[-3], at, 1, MAX_ATTEMPTS), seconds(words[-1], at), "fixed")
        del words[-4:]
    if words[:1] == ["error"] and (rules.form == "rust" or keyword == "query"):
        return _error(" ".join(words[1:]), record.lines, at), retry
    words = without_comment(words)
    if keyword == "query":
        return _query(words, record.lines or (), at, rules, sort), retry
    if record.lines is not None:
        raise InputError("a statement has no results", at=at, hint="make it a `query`")
    match words:
        case ["ok"]:
            return _OK, retry
        case ["error"]:
            return Fails(), retry
        case ["count", count]:
            return Succeeds(whole_number(count, at)), retry
    raise InputError("this statement does not say what to expect", at=at, hint=_STATEMENT_HINT)


def _error(pattern: str, lines: tuple[str, ...] | None, at: Span) -> Fails:
    if lines is not None and pattern:
        hint = "keep the pattern on this line, or the message under ----"
        raise InputError("the error is given twice", at=at, hint=hint)
    if lines is not None:
        return Fails("message", "\n".join(lines).strip())
    if code := _SQLSTATE.fullmatch(pattern):
        return Fails("code", code[1])
    if fault := pattern_fault(pattern):
        hint = "put \\ before a character such as ( or [ to match it as it is"
        raise InputError(f"this is not a regular expression: {fault}", at=at, hint=hint)
    return Fails("pattern", pattern) if pattern else Fails()


def _query(
    words: list[str], lines: tuple[str, ...], at: Span, rules: Rules, sort: SortMode
) -> Returns:
    types, *rest = words or [""]
    if rest and rest[0] in SORT_MODES:
        sort = cast(SortMode, rest.pop(0))
    elif rest and rules.form == "sqlite":
        raise InputError(f"no sort mode {rest[0]!r}", at=at, hint=did_you_mean(rest[0], SORT_MODES))
    if len(rest) > 1:
        hint = "write `query TYPES`, and if need be a sort mode, a label, and `retry 3 backoff 1s`"
        raise InputError(f"{rest[1]!r} has no meaning here", at=at, hint=hint)
    # sqllogictest-rs reads a label, and does nothing with it.
    label = rest[0] if rest and rules.form == "sqlite" else ""
    return Returns(types, sort, label, lines, rules)


def without_comment(words: list[str]) -> list[str]:
    for index, word in enumerate(words):
        if word.startswith("#"):
            return words[:index]
    return words


def whole_number(word: str, at: Span, least: int = 0, most: int = 10**18) -> int:
    if not (re.fullmatch(r"[0-9]{1,18}", word) and least <= int(word) <= most):
        hint = f"give a whole number from {least} to {most:,}" if least else "give a whole number"
        raise InputError(f"{word!r} cannot stand here", at=at, hint=hint)
    return int(word)


def seconds(word: str, at: Span) -> float:
    spelt = re.sub(r"(?<=[0-9])(ms|s|m|h)(ec|in|our|econd|inute)s?", r"\1", word)
    if (duration := parse_duration(spelt)) is None:
        raise InputError(f"{word!r} is not a length of time", at=at, hint=DURATION_HINT)
    return duration
