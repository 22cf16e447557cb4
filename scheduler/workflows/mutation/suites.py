"""Copies of a suite in which other tests stand in the place of its own."""

from collections.abc import Callable, Iterable

from msgspec.structs import replace

from scheduler.suites.model import Block, Test


def with_tests(block: Block, tests_for: Callable[[Test], Iterable[Test]]) -> Block:
    children: list[Block | Test] = []
    for child in block.children:
        if isinstance(child, Block):
            children.append(with_tests(child, tests_for))
        else:
            children += tests_for(child)
    return replace(block, children=tuple(children))
