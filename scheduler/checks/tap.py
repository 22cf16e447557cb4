"""Reads the Test Anything Protocol by the rules of `prove`, and its subtests as pgTAP prints them."""

import re
from collections.abc import Iterator

from msgspec import Struct

from scheduler.spans import Span

_ASSERTION = re.compile(r"(not )?ok\b\s*([0-9]{1,18})?\s*(?:-(?:\s+|$))?(.*)")
_DIRECTIVE = re.compile(r"(?i)((?>(?:[^\\#]|\\.)*))#\s*(SKIP|TODO)\b\s*(.*)")
_PLAN = re.compile(r"(?i)1\.\.([0-9]{1,18})\s*(?:#\s*(?:SKIP\S*)?\s*(.*))?")
_BAIL_OUT = re.compile(r"\s*Bail out!\s*(.*)")
_SUBTEST = re.compile(r"\s*# Subtest\b:?\s*(.*)")
_INDENT = "    "


class Origin(Struct, frozen=True, gc=False):
    """The statement that printed a line. `line` is in the suite's own file."""

    at: Span
    line: int
    sql: str = ""
    elapsed: float = 0
    notices: tuple[str, ...] = ()


class Assertion(Struct, gc=False):
    """An `ok` or `not ok` line. `directive` is SKIP, TODO or nothing."""

    number: int
    is_ok: bool
    description: str
    directive: str
    reason: str
    origin: Origin
    diagnostics: list[str]
    subtest: "TapStream | None" = None

    @property
    def has_failed(self) -> bool:
        return not self.is_ok and self.directive != "TODO"

    def take_back_todo(self) -> None:
        """pgTAP escapes no # in a description, but says "Failed (TODO) test" of a real TODO."""
        if self.directive == "TODO":
            self.description = f"{self.description} # TODO {self.reason}".strip()
            self.directive = self.reason = ""


class TapStream:
    """What one test file has printed, or one subtest in it.

    `subtest` is the one that has begun, and has yet to get the line that sums it up.
    """

    def __init__(self, name: str = "") -> None:
        self.name = name
        self.assertions: list[Assertion] = []
        self.planned: int | None = None
        self.skip_reason = ""
        self.bail_out: str | None = None
        self.subtest: TapStream | None = None
        # Those that belong to no failed assertion, such as the error that a subtest died of.
        self.comments: list[str] = []
        self._planned_after = 0
        self._plan_origin: Origin | None = None
        self._faults: list[tuple[str, Origin | None]] = []
        self._explained: Assertion | None = None

    def feed(self, line: str, origin: Origin) -> None:
        """A line that is not TAP is passed over."""
        if found := _ASSERTION.match(line):
            self._add_assertion(found, origin)
        elif found := _BAIL_OUT.match(line):
            self.bail_out = found[1]
        elif self.subtest is not None and line.startswith(_INDENT):
            self.subtest.feed(line.removeprefix(_INDENT), origin)
        elif found := _SUBTEST.match(line):
            self._begin_subtest(found[1], origin)
        elif line.startswith("#"):
            explained = self._explained
            is_own = explained is not None and explained.origin is origin
            comments = explained.diagnostics if explained and is_own else self.comments
            comments.append(line[1:].removeprefix(" "))
            if explained and is_own and line.startswith(f"# Failed test {explained.number}:"):
                explained.take_back_todo()
        elif found := _PLAN.fullmatch(line):
            self._add_plan(int(found[1]), found[2] or "", origin)

    def faults(self) -> Iterator[tuple[str, Origin | None]]:
        """Why the stream is no pass, whatever its assertions say. Call it at the end."""
        yield from self._faults
        count = len(self.assertions)
        if self.subtest is not None:
            yield f"the subtest {self.subtest.name} has no result", None
        if self.planned is None:
            yield ("there is no plan" if count else "there is no plan and no assertion"), None
        elif self.planned != count:
            yield f"the plan is for {self.planned:,}, but {count:,} ran", self._plan_origin
        elif 0 < self._planned_after < count:
            yield "the plan must come before or after all the assertions", self._plan_origin

    def _add_assertion(self, found: re.Match[str], origin: Origin) -> None:
        negation, written, description = found.groups()
        number = len(self.assertions) + 1
        if written and int(written) != number:
            self._faults.append((f"assertion {number} has the number {written}", origin))
        directive = reason = ""
        if "#" in description and (directed := _DIRECTIVE.match(description)):
            description, directive, reason = directed.groups()
        assertion = Assertion(
            number, not negation, description.strip(), directive.upper(), reason, origin, []
        )
        assertion.subtest = self.subtest
        self.subtest = None
        self.assertions.append(assertion)
        self._explained = assertion

    def _begin_subtest(self, name: str, origin: Origin) -> None:
        if self.subtest is not None:
            self._faults.append((f"the subtest {self.subtest.name} has no result", origin))
        self.subtest = TapStream(name)
        self._explained = None

    def _add_plan(self, count: int, reason: str, origin: Origin) -> None:
        if self.planned is not None:
            self._faults.append(("there is more than one plan", origin))
        self.planned = count
        self.skip_reason = reason
        self._planned_after = len(self.assertions)
        self._plan_origin = origin
        self._explained = None
