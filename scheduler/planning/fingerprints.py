"""A digest, for each test, of all that decides its verdict. Places and comments are left out."""

from graphlib import TopologicalSorter
from hashlib import blake2b

from msgspec.structs import astuple

from scheduler.checks.cells import Cell
from scheduler.checks.rows import RowSet
from scheduler.suites.actions import Action
from scheduler.suites.model import Block, Call, Directives, Query, Script, Step, Suite, Test
from scheduler.version import VERSION


def fingerprint_tests(suite: Suite, context: object, *, isolated: bool) -> dict[Test, str]:
    """`context` is whatever outside the suite bears on its verdicts."""
    prints: dict[Test, str] = {}
    whole = _Digests().block(suite.root, _digest(VERSION, context), prints)
    if not isolated:  # each test sees what the others did
        return {test: _digest(own, whole) for test, own in prints.items()}
    if suite.needed:
        _add_needs(suite, prints)
    return prints


def _digest(*parts: object) -> str:
    return blake2b(ascii(parts).encode(), digest_size=10).hexdigest()


def _add_needs(suite: Suite, prints: dict[Test, str]) -> None:
    sorter: TopologicalSorter[Test | str] = TopologicalSorter(suite.needed)
    for test in prints:
        sorter.add(test, *(need.path for need in test.directives.needs))
    targets: dict[str, str] = {}
    for item in sorter.static_order():
        if isinstance(item, str):
            targets[item] = _digest([prints[test] for test in suite.needed[item]])
        elif item.directives.needs:
            prints[item] = _digest(prints[item], [targets[n.path] for n in item.directives.needs])


class _Digests:
    """Remembers the digests of the parts that many tests share."""

    def __init__(self) -> None:
        self._known: dict[int, str] = {}

    def block(self, block: Block, outer: str, prints: dict[Test, str]) -> str:
        """Fill in the block's tests, and return a digest of them all."""
        if block.setup or block.teardown:
            scripts = self._script(block.setup), self._script(block.teardown)
            outer = _digest(outer, scripts, block.directives.timeout)
        children = []
        for child in block.children:
            if isinstance(child, Block):
                children.append(self.block(child, outer, prints))
            else:
                children.append(prints.setdefault(child, self._test(child, outer)))
        return _digest(outer, children)

    def _test(self, test: Test, outer: str) -> str:
        parts = [outer, self._shared(test.directives), self._step(test.call), test.columns]
        if test.setup or test.rows or test.error or test.assertions:
            parts += [
                [self._step(step) for step in test.setup],
                [(self._shared(rows.rows), rows.ordered, rows.subset) for rows in test.rows],
                test.error,
                [(a.call and self._step(a.call), a.conditions) for a in test.assertions],
                test.parameters,
                test.trace.assertions if test.trace else None,
                sorted(test.hidden),
            ]
        return _digest(*parts)

    def _script(self, script: Script | None) -> object:
        return script and [self._step(step) for step in script.steps]

    def _step(self, step: Step) -> object:
        if isinstance(step, Call):
            return self._shared(step.query), step.arguments, step.computed
        if isinstance(step, Action):
            return [part for part in astuple(step) if part is not step.at]
        return step.table, self._shared(step.rows)

    def _shared(self, part: Query | RowSet | Directives) -> str:
        if (known := self._known.get(id(part))) is not None:
            return known
        if isinstance(part, Query):
            digest = _digest([statement.text for statement in part.statements])
        elif isinstance(part, RowSet):
            cells = [
                (c.text, c.quoted, c.habits) if type(c) is Cell else c
                for row in part.rows
                for c in row
            ]
            digest = _digest(part.columns, len(part.rows), cells)
        else:
            needs = [need.path for need in part.needs]
            digest = _digest(
                part.timeout, part.skip, part.retry, part.tolerance, needs, part.services
            )
        self._known[id(part)] = digest
        return digest
