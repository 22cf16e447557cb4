"""Resolves `@needs` paths to tests, and refuses cycles."""

from collections import defaultdict
from graphlib import CycleError, TopologicalSorter

from scheduler.errors import Problems, did_you_mean
from scheduler.suites.model import Block, Need, Test


def resolve_needs(
    root: Block, declared: set[tuple[str, ...]], problems: Problems
) -> dict[str, tuple[Test, ...]]:
    """The tests behind each path that some test needs.

    `declared` also has the paths of tests that were left out for a fault, which has been reported.
    """
    tests = list(root.tests())
    needs = {need: None for test in tests for need in test.directives.needs}
    if not needs:
        return {}
    under: defaultdict[str, list[Test]] = defaultdict(list)
    for test in tests:
        prefixes = [test.path[:depth] for depth in range(1, len(test.path) + 1)]
        for path in {*prefixes, test.cases_path} - {()}:
            under["/".join(path)].append(test)
    known = {"/".join(path) for path in declared}
    for need in needs:
        if need.path not in under and not (problems.errors and need.path in known):
            otherwise = "give its whole path, as in Scope/group/test; it must run on this dialect"
            hint = did_you_mean(need.path, under, otherwise=otherwise)
            problems.error(f"no test or block at {need.path!r}", at=need.at, hint=hint)
    needed = {need.path: tuple(under.get(need.path, ())) for need in needs}
    _refuse_cycles(tests, list(needs), needed, problems)
    return needed


def _refuse_cycles(
    tests: list[Test], needs: list[Need], needed: dict[str, tuple[Test, ...]], problems: Problems
) -> None:
    sorter: TopologicalSorter[Test | Need | str] = TopologicalSorter(needed)
    for need in needs:
        sorter.add(need, need.path)
    for test in tests:
        sorter.add(test, *test.directives.needs)
    try:
        sorter.prepare()
    except CycleError as error:
        cycle = error.args[1][:0:-1]
        names = ["/".join(step.path) for step in cycle if isinstance(step, Test)]
        at = next(step.at for step in cycle if isinstance(step, Need))
        message = "these tests need each other: " + " -> ".join([*names, names[0]])
        problems.error(message, at=at, hint="remove one of the @needs")
