"""How a project stands: its files as they are now, against the latest stored verdicts."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Literal, TypeAlias

from msgspec import Struct

from scheduler.config.options import Options
from scheduler.config.project import Project
from scheduler.errors import Problem
from scheduler.events import Event, Standing
from scheduler.planning.binding import SERVICES, BoundSuite
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.selection import Selection
from scheduler.store.verdicts import FailingNode, Verdicts

# A project is `unrun` if nothing in it is known to be wrong, but some tests have changed or never run.
ProjectState: TypeAlias = Literal["invalid", "failed", "unrun", "empty", "passed"]
# A suite's name and its database's.
SuiteKey: TypeAlias = tuple[str, str]

_MOST_FAILURES = 200


class ProjectStanding(Struct, frozen=True):
    """What the page, the metrics, `daemon status` and MCP all say of a project.

    `failures` has the first of those that `counts` counts.
    """

    counts: Standing
    suites: dict[SuiteKey, Standing]
    load_errors: tuple[Problem, ...]
    failures: list[Event]

    @property
    def state(self) -> ProjectState:
        if self.load_errors:
            return "invalid"
        if self.counts.has_failures:
            return "failed"
        if self.counts.unrun:
            return "unrun"
        return "passed" if self.counts.passed else "empty"


class LoadedProject(Struct, frozen=True):
    """All of a project's suites, as they last loaded, and the errors that it has now."""

    suites: Sequence[BoundSuite] = ()
    errors: tuple[Problem, ...] = ()
    # The same files on other databases, where they have failed. They tell which tests still exist.
    elsewhere: Sequence[BoundSuite] = ()
    # Those that no run could have any more, since the database or the listing is gone.
    retired: frozenset[SuiteKey] = frozenset()


async def project_standing(
    project: Project, loaded: LoadedProject, verdicts: Verdicts
) -> ProjectStanding:
    """A failure stands until its test passes or is removed, whichever database it was on."""
    counts = await _count_tests(loaded.suites, Selection(Options()), verdicts)
    planned = set(counts)
    known = [*loaded.suites, *loaded.elsewhere]
    failing = [
        node
        for node in still_existing(await verdicts.failing_nodes(), known, project)
        if node.is_failure
        and (node.suite, node.database) not in loaded.retired
        and (node.database != SERVICES or any(node.id in suite.node_ids for suite in known))
    ]
    for node in failing:
        key = node.suite, node.database
        if node.kind != "test":
            counts[key]["setup"] += 1
        elif key not in planned:
            counts[key][node.verdict] += 1
    for key in await verdicts.suites():
        if project.has_suite(key[0]) and key not in loaded.retired:
            counts.setdefault(key, Counter())
    by_suite = {key: _standing_of(own) for key, own in counts.items()}
    whole = _standing_of(sum(counts.values(), Counter[str]()))
    failures = await verdicts.failures([node.id for node in failing[:_MOST_FAILURES]])
    return ProjectStanding(whole, by_suite, loaded.errors, failures)


async def stored_standing(loaded: LoadedSuites, verdicts: Verdicts) -> Standing:
    """Of the tests that pass a run's filters, after `--changed` has left some of them alone."""
    by_suite = await _count_tests(loaded.suites, Selection(loaded.options), verdicts)
    counts = sum(by_suite.values(), Counter[str]())
    in_scope = [suite for suite in loaded.suites if by_suite[key_of(suite)]]
    for node in await verdicts.failing_nodes():
        if node.kind in ("setup", "cleanup") and any(node.id in s.node_ids for s in in_scope):
            counts["setup"] += 1
    return _standing_of(counts)


def still_existing(
    failing: Sequence[FailingNode], suites: Sequence[BoundSuite], project: Project
) -> list[FailingNode]:
    """Of a file that is not among `suites`, all that is known is whether it exists."""
    by_key = {key_of(suite): suite for suite in suites}
    declaring = {service.key[0] for suite in suites for service in suite.suite.services.values()}

    def exists(node: FailingNode) -> bool:
        if node.database == SERVICES and node.suite in declaring:
            return any(node.id in suite.node_ids for suite in suites)
        if (suite := by_key.get((node.suite, node.database))) is None:
            return project.has_suite(node.suite)
        return node.id in suite.node_ids

    # A runner's own tests are in no plan. They stand for as long as it does.
    runners = tuple(f"{node.id}/" for node in failing if node.kind == "runner" and exists(node))
    return [node for node in failing if exists(node) or node.id.startswith(runners)]


def no_longer_blocked(failing: Sequence[FailingNode], suites: Sequence[BoundSuite]) -> set[str]:
    """The ids of the tests that were skipped for a failure, where their suite now has none."""
    blocked = [node for node in failing if node.verdict == "blocked"]
    if not blocked:
        return set()
    failures = [node for node in failing if node.is_failure]
    broken = {(node.suite, node.database) for node in failures}
    services = {node.id for node in failures if node.database == SERVICES}
    broken.update(key_of(suite) for suite in suites if services & suite.node_ids)
    return {node.id for node in blocked if (node.suite, node.database) not in broken}


async def _count_tests(
    suites: Sequence[BoundSuite], selection: Selection, verdicts: Verdicts
) -> defaultdict[SuiteKey, Counter[str]]:
    """A test that has changed since it ran has no verdict, unless it failed."""
    latest = await verdicts.latest()
    of_runners = await verdicts.of_runners()
    waiting = no_longer_blocked(await verdicts.failing_nodes(), suites)
    by_suite = defaultdict[SuiteKey, Counter[str]](Counter)
    for suite in suites:
        counts = by_suite[key_of(suite)]
        for test in selection.in_scope(suite):
            name = suite.ids[test]
            verdict, fingerprint = latest.get(name, ("", ""))
            own = of_runners.get(name)
            has_changed = verdict == "updated" or fingerprint != suite.fingerprints[test]
            if name in waiting or (has_changed and verdict not in ("fail", "error")):
                counts[""] += 1
            elif own and (verdict == "pass" or own["fail"] or own["error"]):
                counts += own
            else:
                counts[verdict] += 1
    return by_suite


def key_of(suite: BoundSuite) -> SuiteKey:
    return suite.suite.name, suite.database.name


def _standing_of(counts: Counter[str]) -> Standing:
    return Standing(
        total=counts.total() - counts["setup"],
        passed=counts["pass"],
        failed=counts["fail"],
        skipped=counts["skip"] + counts["blocked"],
        errors=counts["error"],
        setup_errors=counts["setup"],
        unrun=counts[""],
        ok=not (counts["fail"] or counts["error"] or counts[""] or counts["setup"]),
    )
