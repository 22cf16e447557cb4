"""Writes tests and steps that were made up, not read, as the text of a suite. `fmt` lays that out."""

from collections.abc import Iterable, Iterator, Sequence

from scheduler.checks.display.literals import key_literal, literal
from scheduler.checks.display.values import to_plain
from scheduler.checks.rows import RowSet
from scheduler.checks.setup_rows import SetupValue
from scheduler.checks.values import AnyValue
from scheduler.dialect.values import Value
from scheduler.suites.model import (
    Assertion,
    Call,
    Expectation,
    ExpectedAffected,
    ExpectedRows,
    Load,
    Step,
    Test,
)

# One row that is no longer than this is written as a map, and not as a table.
_SHORT_ROW = 60


def test_text(name: str, test: Test, setup: Sequence[str]) -> str:
    """`setup` is the text of each item of its setup."""
    lines = [f"@role({literal(test.directives.role)})"] if test.directives.role else []
    lines += [f"test {literal(name)} {{", script_text(setup)]
    lines += (f"${key}: {value_text(value)}" for key, value in test.parameters.items())
    lines += (text for expectation in test.expectations for text in _expectation(expectation))
    return "\n".join([*filter(None, lines), "}"])


def script_text(items: Sequence[str]) -> str:
    if len(items) > 1 or "".join(items).startswith("load "):
        return "\n".join(["setup {", *items, "}"])
    return f"setup {items[0]}" if items else ""


def step_text(step: Step) -> str:
    if isinstance(step, Load):
        return f"load {'.'.join(map(key_literal, step.table))} {_rows(step.rows)}"
    assert isinstance(step, Call)
    return body_text(step.query.text)


def body_text(text: str) -> str:
    return f"``` {text} ```" if "`" in text else f"`{text}`"


def value_text(value: Value) -> str:
    """A literal, in which `any` and `name.column` stay as they are."""
    if isinstance(value, AnyValue | SetupValue):
        return "any" if isinstance(value, AnyValue) else str(value)
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, dict):
        entries = (f"{key_literal(str(key))}: {value_text(item)}" for key, item in value.items())
        return f"{{{', '.join(entries)}}}"
    return literal(to_plain(value))


def table_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def _expectation(expectation: Expectation) -> Iterator[str]:
    if isinstance(expectation, ExpectedAffected):
        yield f"affected {expectation.count}"
    elif isinstance(expectation, ExpectedRows):
        yield _expected_rows(expectation)
    else:
        assert isinstance(expectation, Assertion)
        query = step_text(expectation.call) if expectation.call else ""
        if expectation.rows is not None:
            yield f"assert {query} {_expected_rows(expectation.rows)}"
        yield from (f"assert {query} {{ {each.text} }}" for each in expectation.conditions)


def _expected_rows(expected: ExpectedRows) -> str:
    modes = {"rows": True, "ordered": expected.ordered, "subset": expected.subset}
    return " ".join([*(word for word, is_on in modes.items() if is_on), _rows(expected.rows)])


def _rows(rows: RowSet) -> str:
    maps = value_text([dict(zip(rows.columns, row, strict=True)) for row in rows.rows])
    if len(rows.rows) < 2 and len(maps) <= _SHORT_ROW:
        return maps
    lines = [table_row([value_text(cell) for cell in row]) for row in rows.rows]
    return "\n".join(["{", table_row([key_literal(name) for name in rows.columns]), *lines, "}"])
