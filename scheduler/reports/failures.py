"""What a person needs to see about one failure: the query, and expected beside actual."""

import textwrap
from collections.abc import Iterator, Sequence
from itertools import zip_longest

from scheduler.checks.display.literals import literal
from scheduler.events import Event, Json, Mismatch, RowDiff
from scheduler.reports.diagnostics import diagnostic_sections
from scheduler.reports.output import Paint, Style
from scheduler.reports.tables import align
from scheduler.reports.titles import place, title
from scheduler.text import format_duration, plural, printable

_CELL_WIDTH = 48
_QUERY_LINES = 30
_MISMATCHES = 20
_ROWS = 5


def no_paint(text: str, _: Style) -> str:
    return text


def failure_lines(event: Event, paint: Paint, *, is_updated: bool = False) -> list[str]:
    """A heading, and the details below it."""
    mild = "FLAKY" if event.flaky else "UPDATED" if is_updated else ""
    label = paint(mild, "yellow") or paint(event.action.upper(), "red")
    heading = f"{label} {paint(title(event), 'bold')}  {place(event)}"
    return [heading, *(f"  {line}" for line in details(event, paint) if line)]


def details(event: Event, paint: Paint = no_paint) -> list[str]:
    """The lines that explain a `fail` or an `error`."""
    return [
        f"{paint(f'{label:<6}', 'dim') if not index else ' ' * 6}  {line}" if label else line
        for label, lines in sections(event, paint)
        for index, line in enumerate(lines)
    ]


def sections(event: Event, paint: Paint) -> list[tuple[str, list[str]]]:
    """The same under their labels. Some have no lines."""
    if "request" in (event.diagnostics or ()):  # which says the same, and more
        event = event._replace(query="", params=None, rows=None)
    return [
        ("", _headline(event)),
        ("hint", [printable(event.hint)] if event.hint else []),
        ("at", [printable(event.location)] if event.location else []),
        ("query", [paint(line, "dim") for line in _query(event.query)]),
        (
            "params",
            [
                ", ".join(f"${printable(k)}: {_cell(v)}" for k, v in p.items())
                for p in [event.params]
                if p
            ],
        ),
        ("checks", _checks(event, paint)),
        *(("rows", diff_lines(diff, event.mismatches, paint)) for diff in event.diffs),
        ("result", [] if event.diffs else _rows(event.rows)),
        *diagnostic_sections(event.diagnostics or {}),
        ("trace", _trace(event.mismatches)),
        ("saved", [printable(event.snapshot)] if event.snapshot else []),
        ("tries", list(_attempts(event))),
    ]


def _headline(event: Event) -> list[str]:
    if event.error is None:
        return [printable(event.message)]
    first, *rest = map(printable, event.error.message.split("\n")[:_QUERY_LINES])
    return [f"{first} [{printable(event.error.code)}]" if event.error.code else first, *rest]


def _query(text: str) -> list[str]:
    # The first line may follow its backtick, with none of the indent of the others.
    first, _, rest = text.expandtabs(4).partition("\n")
    lines = [
        printable(line)
        for line in f"{first.strip()}\n{textwrap.dedent(rest)}".strip().split("\n")
        if text
    ]
    lines = [line if len(line) <= 400 else line[:400] + "..." for line in lines]
    if len(lines) > _QUERY_LINES:
        return [*lines[:_QUERY_LINES], f"... and {plural(len(lines) - _QUERY_LINES, 'more line')}"]
    return lines


def _cell(value: Json) -> str:
    return _clip(literal(value), 0)


def _clip(text: str, start: int) -> str:
    clipped = text[start : start + _CELL_WIDTH]
    if start:
        clipped = f"...{clipped}"
    if start + _CELL_WIDTH < len(text):
        clipped = f"{clipped}..."
    return clipped


def _and_more(count: int) -> list[str]:
    return [f"... and {count:,} more"] if count > 0 else []


def _pair(expected: Json, actual: Json) -> tuple[str, str]:
    """Two values, cut down to the part where they differ."""
    a = literal(expected)
    b = literal(actual)
    shared = next((i for i, (x, y) in enumerate(zip_longest(a, b)) if x != y), 0)
    start = (
        shared - _CELL_WIDTH // 4
        if shared > _CELL_WIDTH - 8 and max(len(a), len(b)) > _CELL_WIDTH
        else 0
    )
    return _clip(a, start), _clip(b, start)


def _checks(event: Event, paint: Paint) -> list[str]:
    mismatches = [
        m for m in event.mismatches if not m.row and m.kind in ("value_mismatch", "assertion")
    ]
    if not mismatches:
        return []
    rows = [["", paint("expected", "dim"), paint("actual", "dim"), ""]]
    for mismatch in mismatches[:_MISMATCHES]:
        expected, actual = _pair(mismatch.expected, mismatch.actual)
        actual = "(none)" if mismatch.absent else actual
        name = _clip(printable(mismatch.field), 0)
        # The headline has the first one's note already.
        note = "" if mismatch is event.mismatches[0] else paint(printable(mismatch.note), "dim")
        rows.append([name, paint(expected, "green"), paint(actual, "red"), note])
    return align(rows) + _and_more(len(mismatches) - _MISMATCHES)


def diff_lines(
    diff: RowDiff,
    mismatches: Sequence[Mismatch],
    paint: Paint,
    labels: Sequence[str] = ("expected", "actual", "missing", "extra"),
) -> list[str]:
    """`-` is an expected row and `+` an actual one. A `*` marks the cells that differ."""
    rows = [["", *(paint(printable(name), "dim") for name in diff.columns)]]
    for line in diff.lines:
        sides: tuple[tuple[str, Style, dict[str, Json] | None], ...] = (
            ("-", "green", line.expected),
            ("+", "red", line.actual),
        )
        for side, (sign, style, row) in enumerate(sides):
            if row is None:
                continue
            cells = [_cell(row[name]) if name in row else "" for name in diff.columns]
            if line.expected is not None and line.actual is not None:
                for name in line.differing:
                    marked = _pair(line.expected[name], line.actual[name])[side] + " *"
                    cells[diff.columns.index(name)] = paint(marked, style)
                label = labels[side]
            else:
                label = labels[2 + side]
                cells = [paint(cell, style) for cell in cells]
            rows.append([paint(f"{sign} {label}", style), *cells])
    notes = dict.fromkeys(
        f"{m.field}: {m.note}".lstrip(": ") for m in mismatches[:200] if m.row and m.note
    )
    counts = f"{diff.matched:,} matched"
    if diff.omitted:
        counts = f"{diff.omitted:,} more differ, {counts}"
    return [
        *align(rows, " | "),
        *(paint(printable(n), "dim") for n in [*list(notes)[:5], counts]),
    ]


def _trace(mismatches: Sequence[Mismatch]) -> list[str]:
    found = [m for m in mismatches if m.kind in ("missing_event", "extra_event", "diff_mismatch")]
    lines = align([[m.kind, printable(m.note)] for m in found[:_MISMATCHES]])
    return lines + _and_more(len(found) - _MISMATCHES)


def _rows(rows: list[dict[str, Json]] | None) -> list[str]:
    if not rows:
        return [] if rows is None else ["no rows"]
    table = [
        [printable(name) for name in rows[0]],
        *([*map(_cell, row.values())] for row in rows[:_ROWS]),
    ]
    lines = align(table, " | ")
    return [*lines, "..."] if len(rows) > _ROWS else lines


def _attempts(event: Event) -> Iterator[str]:
    for number, attempt in enumerate(event.attempts, 1):
        why = f": {printable(attempt.message)}" if attempt.message else ""
        yield f"{number}. {attempt.action} in {format_duration(attempt.elapsed)}{why}"
