"""A suite joined with its database and strategy, and checked against what they allow."""

from collections.abc import Collection
from functools import cached_property

from scheduler.config.choices import Strategy
from scheduler.config.settings import Retry
from scheduler.dialect import Dialect, Scratch, Statement
from scheduler.dialect.abilities import ChoosesServer, CommitsSetups
from scheduler.errors import Problems
from scheduler.events import Kind
from scheduler.planning.databases import Database
from scheduler.planning.fingerprints import fingerprint_tests
from scheduler.planning.scripts import script_strategy
from scheduler.planning.setups.suite import SuiteSetups
from scheduler.spans import Span
from scheduler.suites.logic_script import LogicScript
from scheduler.suites.model import Block, Directives, Query, Suite, Test
from scheduler.suites.query_cache import once_per_query
from scheduler.suites.services.model import Service

# What stands for the database in the events of a service.
SERVICES = "services"
ISOLATING: tuple[Strategy, ...] = ("savepoint", "per-test", "reset")


class BoundSuite:
    """One file on one database. `timeout` and `retry` hold where no directive says otherwise."""

    def __init__(
        self,
        suite: Suite,
        database: Database,
        strategy: Strategy,
        timeout: float,
        retry: Retry,
        *,
        is_strict: bool = False,
    ) -> None:
        self.is_strict = is_strict
        self.suite = suite
        self.database = database
        self.strategy = strategy
        self.isolates = strategy in ISOLATING
        self._timeout = timeout
        self._retry = retry

    def with_suite(self, suite: Suite) -> "BoundSuite":
        return BoundSuite(
            suite,
            self.database,
            self.strategy,
            self._timeout,
            self._retry,
            is_strict=self.is_strict,
        )

    def narrowed(self, suite: Suite) -> "BoundSuite":
        """The same with only some of its tests, which keep their fingerprints."""
        part = self.with_suite(suite)
        part.fingerprints = {test: self.fingerprints[test] for test in part.ids}
        return part

    def timeout(self, directives: Directives) -> float:
        return (directives.timeout or self._timeout) + directives.extra_timeout

    def retry(self, directives: Directives) -> Retry:
        return directives.retry or self._retry

    def is_unchanged(self, test: Test, fingerprint: str | None) -> bool:
        """Whether a verdict that was reached under this fingerprint still stands."""
        services = self.suite.services.values()
        if any(each.kind == "process" and not each.is_watched for each in services):
            return False  # its code may have changed
        return fingerprint == self.fingerprints[test] and not self.database.is_always_stale

    def id_of(self, path: tuple[str, ...]) -> str:
        """Names are escaped, so that the test "a/b" is not the test "b" of the group "a"."""
        names = "/".join(path)
        if names.count("/") >= len(path) or "\\" in names or "#" in names:
            names = "/".join(
                n.replace("\\", "\\\\").replace("/", "\\/").replace("#", "\\#") for n in path
            )
        return f"{self.database.name}:{self.suite.name}::{names}"

    def block_id(self, block: Block, kind: Kind) -> str:
        """The id of a block's setup or cleanup."""
        return f"{self.id_of(block.path)}#{kind}{block.copy + 1 if block.copy else ''}"

    @cached_property
    def node_ids(self) -> set[str]:
        """The id of every node that some run of this suite could have."""
        names = set(self.ids.values())
        blocks = [self.suite.root]
        for service in self.suite.services.values():
            names |= {service_id(service, "setup"), service_id(service, "cleanup")}
        for block in blocks:
            blocks += (child for child in block.children if isinstance(child, Block))
            if (block.setup or block.teardown) and any(
                t.directives.skip is None for t in block.tests()
            ):
                kinds: list[Kind] = ["setup", "cleanup"] if block.setup else ["cleanup"]
                names.update(self.block_id(block, kind) for kind in kinds)
        return names

    @cached_property
    def server_needs(self) -> frozenset[str]:
        """What it asks of an embedded server, such as extensions."""
        database = self.database
        dialect = database.dialect
        if database.target.uri or not isinstance(dialect, ChoosesServer):
            return frozenset()
        queries = [*self.suite.queries, *(migration.query for migration in database.init)]
        needs = frozenset(need for query in queries for need in _needs_of(query, dialect))
        return needs | database.migrate.needs if database.migrate else needs

    @cached_property
    def must_commit(self) -> bool:
        """Whether it changes the schema, on a dialect where no rollback undoes that."""
        return (
            self.strategy in ("savepoint", "per-test", "shared")
            and isinstance(self.database.dialect, CommitsSetups)
            and any("permanent" in query.effects for query in self.suite.queries)
        )

    @property
    def commits(self) -> bool:
        """Whether its work must be undone, and only a scratch database can do that."""
        return self.strategy == "reset" or self.must_commit

    @property
    def wants_fresh_database(self) -> bool:
        return isinstance(self.suite.script, LogicScript) and self.commits

    @property
    def needs_new_database(self) -> bool:
        """Whether it may read `currval` on DuckDB, which neither a rollback nor a new connection resets."""
        return not self.database.dialect.savepoints and self.setups.sensitivity.reads_last_write

    @cached_property
    def setups(self) -> SuiteSetups:
        return SuiteSetups(self.suite, self.database, self.strategy)

    @cached_property
    def ids(self) -> dict[Test, str]:
        """Every test, in the file's order."""
        return {test: self.id_of(test.path) for test in self.suite.root.tests()}

    @cached_property
    def fingerprints(self) -> dict[Test, str]:
        context: list[object] = [self.database.identity, self.strategy, self._timeout, self._retry]
        context.append(self.is_strict)
        context += [service.identity for service in self.suite.services.values()]
        if around := self.suite.e2e_context:
            context += [around.variables, around.config]
        return fingerprint_tests(self.suite, context, isolated=self.isolates)


@once_per_query
def _needs_of(query: Query, dialect: ChoosesServer) -> Collection[str]:
    return dialect.needs_of(";".join(statement.text for statement in query.statements))


def service_id(service: Service, kind: Kind) -> str:
    file, name = service.key
    return f"{SERVICES}:{file}::{name}#{kind}"


def strategies_of(dialect: Dialect) -> list[Strategy]:
    able: dict[Strategy, bool] = {
        "savepoint": dialect.savepoints,
        "per-test": dialect.transactions,
        "reset": isinstance(dialect, Scratch),
        "shared": dialect.transactions,
        "none": True,
    }
    return [strategy for strategy, has in able.items() if has]


def choose_strategy(
    suite: Suite, database: Database, flag: Strategy | None, problems: Problems
) -> Strategy:
    """The file's, else the flag's, else the database's. Notes what it forbids the suite."""
    if suite.script is not None:
        return script_strategy(suite, database, flag, problems)
    available = strategies_of(database.dialect)
    asked = suite.strategy or flag or database.strategy
    if asked == "auto" and not database.dialect.can_isolate:
        asked = "none"
    strategy = next((s for s in available if s in ISOLATING), asked) if asked == "auto" else asked
    if strategy not in available:
        lack = "no way to isolate tests" if asked == "auto" else f"no {asked} strategy"
        hint = f"it has {', '.join(available)}; choose one with @strategy or --strategy"
        problems.error(f"{database.dialect.name} has {lack}", at=suite.strategy_at, hint=hint)
    elif strategy != "none" and next(suite.root.tests(), None):
        commits = strategy == "reset" or isinstance(database.dialect, CommitsSetups)
        for query in suite.queries:
            for statement in query.statements if query.effects else ():
                at = query.at.shifted(statement.offset)
                _refuse_leak(statement, at, strategy, problems, commits=commits)
    return strategy


def _refuse_leak(
    statement: Statement, at: Span, strategy: Strategy, problems: Problems, *, commits: bool
) -> None:
    if "transaction" in statement.effects:
        problems.error(
            f"a suite cannot control transactions under the {strategy} strategy",
            at=at,
            hint='remove it, or put @strategy("none") at the top of the file and clean up in a'
            ' teardown; migrations that commit go in config.toml, as init = ["folder"]',
        )
    elif "server" in statement.effects and commits:
        hint = '@strategy("none") with a teardown'
        if strategy == "reset":
            hint = f"a strategy with transactions, or {hint}"
        problems.error(
            f"this reaches past its own database, where the {strategy} strategy cannot undo it",
            at=at,
            hint=f"use {hint}",
        )
