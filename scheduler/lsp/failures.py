"""Puts the stored failures of a suite on their lines, with the actions that would accept them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

from lsprotocol.types import (
    CodeAction,
    CodeActionKind,
    Command,
    Diagnostic,
    DiagnosticSeverity,
    Range,
    TextEdit,
    WorkspaceEdit,
)

from scheduler.checks.display.literals import literal
from scheduler.checks.display.values import show
from scheduler.checks.values import CheckError
from scheduler.engine.diagnostics.redaction import MASK
from scheduler.events import Event, Mismatch
from scheduler.lsp.positions import Positions
from scheduler.lsp.runs import UPDATE
from scheduler.planning.binding import BoundSuite
from scheduler.reports.failures import details
from scheduler.spans import Edit
from scheduler.suites.model import Block, Test
from scheduler.suites.scaf.editing.expectations import Rewritables

_OUTDATED = "This is from a run before the test, or its settings, changed."


class Failures:
    """The failures of one file, which has loaded as `suites`.

    `ran_as_is` has the ids of those that are known to be from after the file's last change.
    """

    def __init__(
        self,
        events: Sequence[Event],
        suites: Sequence[BoundSuite],
        positions: Positions,
        ran_as_is: set[str],
        nesting: int,
    ) -> None:
        self._events = events
        self._suites = suites
        self._positions = positions
        self._ran_as_is = ran_as_is
        self._nesting = nesting

    def diagnostics(self) -> Iterator[Diagnostic]:
        for event in self._events:
            if (where := self._range_of(event)) is None:
                continue
            lines = details(event._replace(query="", params=None))
            is_current = self._is_current(event)
            yield Diagnostic(
                where,
                "\n".join(filter(None, [*lines, "" if is_current else _OUTDATED])),
                DiagnosticSeverity.Error if is_current else DiagnosticSeverity.Information,
                code=f"{event.action} on {event.database}",
                source="schedctl",
            )

    def actions(self, uri: str, asked: Range) -> Iterator[CodeAction | Command]:
        """A single value is an edit. Rows take the whole result, which only `--update` sees."""
        for event in self._events:
            test = self._tests.get(event.path or ())
            if event.action != "fail" or test is None or not self._is_current(event):
                continue
            where = self._range_of(event)
            lines = range(asked.start.line, asked.end.line + 1)
            edits = dict(self._edits(event, test))
            is_asked = test.at.line - 1 in lines or (where and where.start.line in lines)
            for title, edit in edits.items():
                change = TextEdit(self._positions.range(edit.start, edit.end), edit.text)
                if is_asked or change.range.start.line in lines:
                    whole = WorkspaceEdit({uri: [change]})
                    yield CodeAction(title, CodeActionKind.QuickFix, edit=whole)
            if is_asked and event.diffs:
                title = "Accept the actual rows (runs --update on this test)"
                yield Command(title, UPDATE, arguments=[uri, list(test.cases_path or test.path)])

    def _edits(self, event: Event, test: Test) -> Iterator[tuple[str, Edit]]:
        for mismatch in event.mismatches:
            if _is_of_value(mismatch) and (event.rows or mismatch.field == "affected"):
                with suppress(CheckError):
                    if MASK not in (text := literal(mismatch.actual)):
                        title = f"Accept {mismatch.field}: {show(mismatch.actual, 40)} (on {event.database})"
                        yield title, self._written.edit_of(test, mismatch.field, text)

    def _range_of(self, event: Event) -> Range | None:
        """None for a test that the file no longer has."""
        positions = self._positions
        path = event.path or ()
        if self._suites[0].suite.script is not None:
            return positions.rest_of_line(positions.offset_of(event.line))
        if event.kind != "test":
            scripts = (b.setup if event.kind == "setup" else b.teardown for b in self._blocks(path))
            return next((positions.rest_of_line(each.at.start) for each in scripts if each), None)
        if (test := self._tests.get(path)) is None:
            return None
        for mismatch in event.mismatches[:1]:
            field = mismatch.field if _is_of_value(mismatch) or mismatch.absent else "rows"
            if place := self._written.place_of(
                test, "assert" if mismatch.kind == "assertion" else field
            ):
                return positions.range(*place)
        return positions.rest_of_line(test.at.start)

    def _is_current(self, event: Event) -> bool:
        return event.id in self._ran_as_is or event.fingerprint in self._fingerprints

    def _blocks(self, path: tuple[str, ...]) -> list[Block]:
        blocks = [bound.suite.root for bound in self._suites]
        for name in path:
            children = (child for block in blocks for child in block.children)
            blocks = [c for c in children if isinstance(c, Block) and c.path[-1] == name]
        return blocks

    @cached_property
    def _tests(self) -> dict[tuple[str, ...], Test]:
        scaf = (bound for bound in self._suites if bound.suite.script is None)
        return {test.path: test for bound in scaf for test in bound.ids}

    @cached_property
    def _fingerprints(self) -> set[str]:
        return {each for bound in self._suites for each in bound.fingerprints.values()}

    @cached_property
    def _written(self) -> Rewritables:
        return Rewritables(self._positions.source, self._nesting)


def _is_of_value(mismatch: Mismatch) -> bool:
    return mismatch.kind == "value_mismatch" and not mismatch.row and not mismatch.absent
