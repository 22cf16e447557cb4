"""Compares a query's rows with the lines of its record."""

import hashlib
import re
from collections.abc import Sequence
from functools import cached_property

from scheduler.checks.rows import RowSet, compare_rows
from scheduler.checks.sqllogictest.expectations import Returns
from scheduler.checks.sqllogictest.rendering import rendered
from scheduler.checks.values import CompareOptions
from scheduler.dialect import Result
from scheduler.events import Mismatch, RowDiff
from scheduler.text import distinct_names

HASHED = re.compile(r"[0-9]+ values hashing to [0-9a-f]{32}")

_IGNORE = "<slt:ignore>"
_WORD = re.compile(r"[^ \t\n\r\f]+")


class QueryRows:
    """The rows of a query, rendered and sorted as its record asks."""

    def __init__(self, result: Result, expected: Returns) -> None:
        self._columns = result.columns
        self._expected = expected
        self._rows = rendered(result.rows, expected)
        if expected.sort == "valuesort":
            self._rows = [[value] for row in self._rows for value in row]
        if expected.sort != "nosort":
            self._rows.sort()

    @cached_property
    def hash_line(self) -> str:
        values = [value for row in self._rows for value in row]
        data = "".join(f"{value}\n" for value in values).encode(errors="replace")
        return f"{len(values)} values hashing to {hashlib.md5(data, usedforsecurity=False).hexdigest()}"

    def are_as_expected(self) -> bool:
        expected = self._expected
        if self._is_hashed:
            return expected.lines[0].strip() == self.hash_line
        lines = self._lines()
        if tuple(lines) == expected.lines:
            return True
        if expected.rules.form == "sqlite":
            return False
        if any(_IGNORE in line for line in expected.lines):
            return _has_in_order("\n".join(lines), "\n".join(expected.lines).split(_IGNORE))
        return list(map(_collapsed, lines)) == list(map(_collapsed, expected.lines))

    def differences(self) -> tuple[list[Mismatch], RowDiff | None]:
        """For rows that are not as expected."""
        lines = self._expected.lines
        if self._is_hashed:
            note = f"expected {lines[0].strip()}, got {self.hash_line}"
            return [
                Mismatch("value_mismatch", "hash", lines[0], self.hash_line, note, 0, True)
            ], None
        columns, wanted, got = self._side_by_side()
        mismatches, diff = compare_rows(
            RowSet(columns, wanted), Result(columns, got), CompareOptions(), ordered=True
        )
        whole = Mismatch("value_mismatch", "result", "\n".join(lines), "\n".join(self._lines()))
        return mismatches or [whole], diff

    def lines_to_write(self) -> list[str] | None:
        """What `--update` puts in the file, or None if no lines would be read back as these rows."""
        rules = self._expected.rules
        if any(_IGNORE in line for line in self._expected.lines):
            return None
        count = sum(map(len, self._rows))
        if self._is_hashed if rules.hash_threshold is None else 0 < rules.hash_threshold < count:
            return [self.hash_line]
        lines = self._lines() if rules.form == "sqlite" else list(map(_collapsed, self._lines()))
        for line in lines:
            is_comment = rules.form == "sqlite" and line.startswith("#")
            if is_comment or not line.strip() or _IGNORE in line or HASHED.fullmatch(line):
                return None
        return lines

    @property
    def _is_hashed(self) -> bool:
        lines = self._expected.lines
        return len(lines) == 1 and HASHED.fullmatch(lines[0].strip()) is not None

    def _lines(self) -> list[str]:
        if self._expected.rules.by_value:
            return [value for row in self._rows for value in row]
        return [" ".join(row) for row in self._rows]

    def _side_by_side(self) -> tuple[tuple[str, ...], list[Sequence[str]], list[Sequence[str]]]:
        """The expected and actual rows in the result's columns, or else line by line."""
        expected = self._expected
        lines = list(expected.lines)
        actual = self._lines()
        if expected.rules.form == "rust":
            lines = list(map(_collapsed, lines))
            actual = list(map(_collapsed, actual))
        width = len(self._columns)
        if width and expected.sort != "valuesort":
            wanted = self._split(lines, width)
            got = self._split(actual, width)
            if all(len(row) == width for row in (*wanted, *got)):
                return tuple(distinct_names(self._columns)), wanted, got
        name = "value" if expected.rules.by_value or expected.sort == "valuesort" else "row"
        return (name,), [[line] for line in lines], [[line] for line in actual]

    def _split(self, lines: list[str], width: int) -> list[Sequence[str]]:
        if self._expected.rules.by_value or width == 1:
            return [lines[start : start + width] for start in range(0, len(lines), width)]
        return [line.split(" ") for line in lines]


def _collapsed(line: str) -> str:
    return " ".join(_WORD.findall(line))


def _has_in_order(text: str, fragments: list[str]) -> bool:
    position = 0
    for fragment in fragments:
        if (position := text.find(fragment, position)) < 0:
            return False
        position += len(fragment)
    return True
