"""Runs tests that are made up on the spot, each undone as the tests of its suite would be."""

from collections.abc import Mapping, Sequence
from time import perf_counter

import anyio
from msgspec import Struct

from scheduler.dialect import Result, Statement, UnreachableError
from scheduler.dialect.abilities import TypesParameters
from scheduler.engine.databases.pool import Pool
from scheduler.engine.databases.provisioner import Provisioner
from scheduler.engine.databases.servers import fetch_server, with_server
from scheduler.engine.notices import Notify
from scheduler.engine.outcomes import AttemptResult, Errored, errored, timed_out
from scheduler.engine.queries.attempt import QueryAttempt
from scheduler.engine.strategies import SESSIONS
from scheduler.engine.strategies.session import Session, SetupFailedError
from scheduler.planning.binding import BoundSuite
from scheduler.planning.setups.plan import SetupPlan
from scheduler.spans import Source, Span
from scheduler.suites.model import Assertion, Block, Call, Directives, Script, Step, Test
from scheduler.suites.queries import compile_query

# The place of whatever a search makes up.
NOWHERE = Span(Source("", ""), 0, is_pinned=True)
# About how many attempts a search makes after each setup.
_REPEATS = 50


class Setting(Struct, frozen=True):
    """Where a test runs: in a suite, inside those of its blocks that have a setup."""

    suite: BoundSuite
    fixtures: tuple[Block, ...]

    @classmethod
    def of(cls, suite: BoundSuite) -> "Setting":
        """At the top of a suite."""
        root = suite.suite.root
        return cls(suite, (root,) if root.setup else ())

    def after(self, steps: Sequence[Step]) -> "Setting":
        """Inside one more block, with these steps as its setup."""
        if not steps:
            return self
        tests = (next(iter(self.suite.ids)),)
        block = Block((), NOWHERE, Directives(), Script(tuple(steps), NOWHERE), None, tests)
        return Setting(self.suite, (*self.fixtures, block))

    def call(self, text: str) -> Call:
        return Call(compile_query(text, NOWHERE, self.suite.database.dialect, script=False), {})

    @property
    def ping(self) -> Call:
        return self.call(self.suite.database.dialect.ping)


def test_of_calls(calls: Sequence[Call], setup: Sequence[Step]) -> Test:
    """One that checks nothing, but whose attempt has the result of each call."""
    others = tuple(Assertion(call, (), NOWHERE) for call in calls[1:])
    return Test((), NOWHERE, Directives(), calls[0], setup=tuple(setup), expectations=others)


class RefusedError(Exception):
    """The database did not run what it was sent."""

    def __init__(self, outcome: Errored) -> None:
        super().__init__(outcome.message)
        self.outcome = outcome


class Sandbox:
    """One session at a time, on the databases of some suites. It must not outlive a run of the pool.

    Its methods raise `DatabaseError` if a database cannot be reached or migrated.
    """

    def __init__(
        self, suites: Sequence[BoundSuite], pool: Pool, environ: Mapping[str, str], notify: Notify
    ) -> None:
        self._setups = SetupPlan({suite: set(suite.ids) for suite in suites}, _REPEATS)
        self._pool = pool
        self._environ = environ
        self._notify = notify
        self._provisioners: dict[tuple[str, frozenset[str]], Provisioner] = {}
        self._current: tuple[BoundSuite, Session] | None = None

    async def __aenter__(self) -> "Sandbox":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.start_afresh()

    async def start_afresh(self) -> None:
        """From here on, setups and migrations that may give other values have been run again."""
        await self._close_session()
        while self._provisioners:
            _, provisioner = self._provisioners.popitem()
            await provisioner.end_run()
            await self._pool.forget_server_changes(provisioner.database)

    async def attempt(self, setting: Setting, test: Test) -> AttemptResult:
        session = await self._session_for(setting.suite)
        limit = setting.suite.timeout(test.directives)
        try:
            executor = await session.before_test(setting.fixtures, test)
        except SetupFailedError as error:
            return AttemptResult(error.outcome, 0)
        attempt = QueryAttempt(test, executor, timeout=limit)
        started = perf_counter()
        outcome = None
        try:
            with anyio.move_on_after(limit):
                outcome = await attempt.run(keep_transaction=False)
        finally:
            await session.after_test(keep=outcome is not None and not isinstance(outcome, Errored))
        if isinstance(outcome, Errored) and outcome.type == "unreachable":
            raise UnreachableError(outcome.message, hint=outcome.hint)
        return attempt.result(outcome or timed_out(limit, attempt.sent), perf_counter() - started)

    async def results(
        self, setting: Setting, calls: Sequence[Call], setup: Sequence[Step] = ()
    ) -> list[Result]:
        """Of each of these calls. Raises `RefusedError`."""
        if not calls:
            return []
        attempt = await self.attempt(setting, test_of_calls(calls, setup))
        if isinstance(attempt.outcome, Errored):
            raise RefusedError(attempt.outcome)
        assert attempt.observed is not None
        return [attempt.observed.result, *attempt.observed.assert_results]

    async def try_steps(self, setting: Setting, steps: Sequence[Step]) -> Errored | None:
        """What stops these steps, or the setups before them, from running. Deferred checks do not."""
        session = await self._session_for(setting.suite)
        test = test_of_calls([setting.ping], steps)
        try:
            executor = await session.before_test(setting.fixtures, test)
        except SetupFailedError as error:
            return error.outcome
        limit = setting.suite.timeout(test.directives)
        try:
            with anyio.move_on_after(limit):
                await executor.run_steps(steps)
                return None
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            return errored(error, executor.sent)
        finally:
            await session.after_test(keep=False)
        return timed_out(limit, executor.sent)

    async def parameter_types(self, setting: Setting, statement: Statement) -> Mapping[str, str]:
        session = await self._session_for(setting.suite)
        connection = (await session.prepare(setting.fixtures)).connection
        if isinstance(connection, TypesParameters):
            return await connection.parameter_types(statement)
        return {}

    async def _session_for(self, suite: BoundSuite) -> Session:
        if self._current is not None:
            earlier, session = self._current
            may_go_on = earlier is suite or self._setups.can_hand_over(earlier, suite)
            if may_go_on and session.move_to(suite):
                self._current = suite, session
                return session
            await self._close_session()
        provisioner = await self._provisioner_for(suite)
        session = SESSIONS[suite.strategy](suite, provisioner, self._notify, None, self._setups)
        self._current = suite, session
        return session

    async def _close_session(self) -> None:
        current = self._current
        self._current = None
        if current is not None:
            await current[1].close()

    async def _provisioner_for(self, suite: BoundSuite) -> Provisioner:
        key = suite.database.name, suite.server_needs
        if key not in self._provisioners:
            database = with_server(suite.database, suite.server_needs, self._environ, self._notify)
            await self._pool.forget_stale_migration(database)
            await fetch_server(database, self._environ, self._notify)
            provisioner = self._provisioners[key] = await self._pool.provisioner(database)
            await provisioner.prepare(
                self._notify, self._environ, parallel=False, reset=suite.commits
            )
        return self._provisioners[key]
