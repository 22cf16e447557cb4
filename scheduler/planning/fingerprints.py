"""A digest, for each test, of all that decides its verdict. Places and comments are left out.

Every field of the model counts unless `IGNORED_FIELDS` names it, so a new one cannot be forgotten.
"""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cache
from graphlib import TopologicalSorter
from hashlib import blake2b
from typing import Any

from msgspec import Struct

from scheduler.checks.csv_cells import Cell
from scheduler.checks.rows import RowSet
from scheduler.dialect import Statement
from scheduler.spans import Span
from scheduler.suites.logic_script import LogicScript
from scheduler.suites.model import Block, Directives, Load, Query, Step, Suite, Test
from scheduler.suites.psql_script import PsqlScript
from scheduler.suites.query_cache import once_per_query
from scheduler.version import VERSION

# What cannot change a verdict. So does every `Span`, which is only a place in a file.
IGNORED_FIELDS: dict[type, tuple[str, ...]] = {
    Test: ("path", "cases_path"),  # they are in its id
    Block: ("path", "copy", "children"),  # each child has a digest of its own
    Directives: ("parallel", "tags"),
    Query: ("text", "style"),  # its statements and templates have all of these that counts
    Load: ("file",),
    Statement: ("offset",),
    Cell: ("file", "line"),
    PsqlScript: ("items", "commits_at"),  # its digest stands for these
    LogicScript: ("entries",),
}
_SHARED = (Query, RowSet, Directives)
_SCALARS = {str, int, bool, float, Decimal, type(None)}


def fingerprint_tests(suite: Suite, context: object, *, isolated: bool) -> dict[Test, str]:
    """`context` is whatever outside the suite bears on its verdicts."""
    prints: dict[Test, str] = {}
    whole = _Digests().block(suite.root, _digest(VERSION, context), prints)
    if not isolated:  # each test sees what the others did
        return {test: _digest(own, whole) for test, own in prints.items()}
    if suite.needed:
        _add_needs(suite, prints)
    return prints


def running_digests(start: str, steps: Sequence[Step]) -> list[str]:
    """For each step, a digest of it and of all that came before it."""
    digests = _Digests()
    running = [start]
    for step in steps:
        running.append(_digest(running[-1], digests.fields(step)))
    return running[1:]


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
    """Takes the digests of one suite, and remembers those of the parts that many tests share."""

    def __init__(self) -> None:
        self._known: dict[int, str] = {}

    def block(self, block: Block, outer: str, prints: dict[Test, str]) -> str:
        """Fill in the block's tests, and return a digest of them all."""
        if block.setup or block.teardown:
            outer = _digest(outer, self.fields(block))
        children = []
        for child in block.children:
            if isinstance(child, Block):
                children.append(self.block(child, outer, prints))
            else:
                prints[child] = _digest(outer, self.fields(child))
                children.append(prints[child])
        return _digest(outer, children)

    def fields(self, struct: Struct) -> list[object]:
        """The class's name, and each field that counts."""
        contents: list[object] = [type(struct).__name__]
        for name in _counted_fields(type(struct)):
            value = getattr(struct, name)
            # Most fields of most tests are empty or plain, and a call for each would slow a large run.
            if type(value) in _SCALARS or not value:
                contents.append(value)
            elif type(value) is not Span:
                contents.append(self._contents(value))
        return contents

    def _contents(self, value: Any) -> object:
        """The value in a form whose text is the same in every process."""
        kind = type(value)
        if kind in _SCALARS:
            return value
        if kind is tuple or kind is list:
            return [item if type(item) in _SCALARS else self._contents(item) for item in value]
        if kind is Span:
            return None
        if kind in _SHARED:
            if id(value) not in self._known:
                is_script = kind is Query and len(value.statements) > 1
                digest = _script_digest(value) if is_script else _digest(self.fields(value))
                self._known[id(value)] = digest
            return self._known[id(value)]
        if isinstance(value, Struct):
            return self.fields(value)
        if kind is dict or isinstance(value, Mapping):
            return {
                key: item if type(item) in _SCALARS else self._contents(item)
                for key, item in value.items()
            }
        return sorted(value) if isinstance(value, frozenset) else value


@once_per_query
def _script_digest(query: Query) -> str:
    return _digest(_Digests().fields(query))


@cache
def _counted_fields(kind: type[Struct]) -> list[str]:
    ignored = [name for base in kind.__mro__ for name in IGNORED_FIELDS.get(base, ())]
    return [name for name in kind.__struct_fields__ if name not in ignored]
