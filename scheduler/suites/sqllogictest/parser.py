"""Splits a sqllogictest file into its records, and tells which of the two forms it has."""

import re
from collections.abc import Iterator, Sequence

from msgspec import Struct

from scheduler.checks.sqllogictest.expectations import Form
from scheduler.checks.sqllogictest.results import HASHED
from scheduler.spans import Source

_WITH_BODY = ("statement", "query", "system", "let")
_ONLY_RUST = {"include", "control", "connection", "sleep", "subtest", "system", "let"}
KEYWORDS = (*_WITH_BODY, "skipif", "onlyif", "halt", "hash-threshold", *sorted(_ONLY_RUST))

_HEAD = re.compile(r"(?>(?:\s++|#[^\n]*+)*)([^\n]*)")
_BODY_END: dict[Form, re.Pattern[str]] = {
    "sqlite": re.compile(r"\n[ \t]*(?=\n|\Z)|\Z"),
    # There, a line of spaces is part of a record. Before the next record, it cannot be meant so.
    "rust": re.compile(rf"\n(?=\n|\Z)|\n[ \t]+(?=\s*\Z|\s*\n(?:#|(?:{'|'.join(KEYWORDS)})\b))|\Z"),
}
_SEPARATOR = re.compile(r"\n----[ \t]*(?=\n|\Z)")
_MESSAGE_END = re.compile(r"\n\n\n|\Z")
_COMMENT_LINE = re.compile(r"\n#[^\n]*")
_THOUSANDTHS = re.compile(r"-?[0-9]+\.[0-9]{3}")


class RawRecord(Struct, frozen=True, gc=False):
    """The words of a record's first line, its SQL, and the lines under its `----`, if it has one.

    The offsets are of its start, its SQL's start and end, and its end.
    """

    words: list[str]
    start: int
    sql: str = ""
    sql_start: int = 0
    sql_end: int = 0
    lines: tuple[str, ...] | None = None
    end: int = 0


def records_of(source: Source, form: Form) -> Iterator[RawRecord]:
    text = source.text
    position = 0
    while (head := _HEAD.match(text, position)) and (words := head[1].split()):
        position = head.end()
        if words[0] in _WITH_BODY:
            record = _with_body(text, words, head, form)
            position = record.end
            yield record
        else:
            yield RawRecord(words, head.start(1))


def _with_body(text: str, words: list[str], head: re.Match[str], form: Form) -> RawRecord:
    start = head.end()
    ending = _BODY_END[form].search(text, start)
    assert ending is not None
    sql_end = end = ending.start()
    lines = None
    if separator := _SEPARATOR.search(text, start, end):
        sql_end = separator.start()
        if words[1:2] == ["error"]:  # its message may hold an empty line, so two end it
            ending = _MESSAGE_END.search(text, separator.end())
            assert ending is not None
            end = ending.start()
        lines = tuple(_without_comments(text[separator.end() : end], form).split("\n")[1:])
    sql = _without_comments(text[start:sql_end], form)[1:]
    return RawRecord(words, head.start(1), sql, start + 1, sql_end, lines, end)


def _without_comments(text: str, form: Form) -> str:
    return _COMMENT_LINE.sub("", text) if form == "sqlite" and "\n#" in text else text


def parse(source: Source, *, has_rust_engine: bool) -> tuple[Form, list[RawRecord]]:
    """The form is the one that the file shows signs of, and else the one that its ending suggests.

    `has_rust_engine` says that sqllogictest-rs can run on the dialect, and so has its own way to
    print a real number there.
    """
    suggested: Form = "rust" if source.name.lower().endswith(".slt") else "sqlite"
    records = list(records_of(source, suggested))
    form = suggested
    if any(map(_is_only_rust, records)):
        form = "rust"
    elif form == "rust" and _are_only_sqlite(records, has_rust_engine=has_rust_engine):
        form = "sqlite"
    return form, records if form == suggested else list(records_of(source, form))


def _is_only_rust(record: RawRecord) -> bool:
    keyword, *rest = record.words
    if keyword == "statement":
        return (bool(rest[1:]) and not rest[1].startswith("#")) or record.lines is not None
    if keyword != "query":
        return keyword in _ONLY_RUST
    types = rest[0] if rest else "?"
    if types.strip("TIR") or "retry" in rest:
        return True
    lines = record.lines
    if len(types) == 1 or not lines or HASHED.fullmatch(lines[0]):
        return False
    # A line with several values, where SQLite's form would have a number.
    if " " in lines[0].strip() or "\t" in lines[0]:
        return types[0] != "T" or len(lines) % len(types) != 0 or _has_words(lines, types)
    return False


def _has_words(lines: Sequence[str], types: str) -> bool:
    return any(
        len(line.split()) > 1 for line, kind in zip(lines, types, strict=False) if kind != "T"
    )


def _are_only_sqlite(records: Sequence[RawRecord], *, has_rust_engine: bool) -> bool:
    """Whether some query has a line for each value, a hash unasked for, or a real in thousandths."""
    has_threshold = any(record.words[0] == "hash-threshold" for record in records)
    for record in records:
        if record.words[0] != "query" or not (lines := record.lines):
            continue
        types = record.words[1]
        if HASHED.fullmatch(lines[0]):
            if not has_threshold:
                return True
        elif len(types) > 1 and "valuesort" not in record.words:
            if len(lines) % len(types) == 0 and any(len(line.split()) == 1 for line in lines):
                return True
        elif types == "R" and not has_rust_engine and all(map(_THOUSANDTHS.fullmatch, lines)):
            return True
    return False
