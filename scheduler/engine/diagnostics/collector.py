"""Gathers what a worker can find out about a failure, while it is still there to be seen."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import cache

import anyio
from msgspec.structs import replace

from scheduler.checks.display.values import to_plain
from scheduler.dialect import DatabaseError
from scheduler.dialect.abilities import Explains, LockHolders
from scheduler.dialect.values import Value
from scheduler.engine.diagnostics.redaction import header_secrets, redacted, secrets_in
from scheduler.engine.outcomes import AttemptResult, Diagnosis, Errored, Passed
from scheduler.engine.services.host import ServiceHost
from scheduler.engine.strategies.session import Session
from scheduler.events import Json, timestamp
from scheduler.planning.node import PlanNode
from scheduler.suites.psql_script import PsqlScript

_LONGEST_TEXT = 8000
_MOST_ITEMS = 200
# A protocol is slow to check, and a connection's class does not change.
_can = cache(issubclass)


class DiagnosticsCollector:
    """Gathers what may explain a failure, such as logs, requests and lock holders.

    Each attempt is passed through `attach` or `with_evidence` as it ends.
    """

    def __init__(self, host: ServiceHost, environ: Mapping[str, str]) -> None:
        self._host = host
        self._environ = environ
        self._locks: Sequence[Mapping[str, Value]] = ()
        self._attempts = 0
        self._since = ""

    @asynccontextmanager
    async def watching(self, session: Session, timeout: float) -> AsyncIterator[None]:
        """Once a statement has been cancelled, the server no longer knows what it waited for."""

        async def look_out() -> None:
            while True:
                before = self._attempts
                await anyio.sleep(max(timeout * 0.3, 0.02))
                connection = session.last_executor and session.last_executor.connection
                if before == self._attempts and isinstance(connection, LockHolders):
                    with suppress(DatabaseError):
                        locks = await connection.lock_holders()
                        if locks and before == self._attempts:
                            self._locks = locks

        self._since = timestamp()
        async with anyio.create_task_group() as group:
            group.start_soon(look_out)
            yield
            group.cancel_scope.cancel()

    def with_evidence(self, attempt: AttemptResult) -> AttemptResult:
        """With the locks that it waited for, and with its notices made fit to show."""
        locks = self._locks
        self._locks = ()
        self._attempts += 1
        if attempt.notices and not isinstance(attempt.outcome, Passed):
            notices = redacted(to_plain(list(attempt.notices)), secrets_in(self._environ))
            attempt = replace(attempt, notices=_brief(notices))
        if locks and isinstance(attempt.outcome, Errored) and attempt.outcome.type == "timeout":
            return replace(attempt, diagnosis=Diagnosis({"locks": to_plain(list(locks))}, set()))
        return attempt

    async def attach(
        self, session: Session, node: PlanNode, attempt: AttemptResult
    ) -> AttemptResult:
        executor = session.last_executor
        if executor is not None and not isinstance(attempt.outcome, Passed):
            attempt = replace(attempt, notices=executor.take_notices())
        attempt = self.with_evidence(attempt)
        if isinstance(script := node.suite.suite.script, PsqlScript) and script.variables:
            return self._hiding(script.variables, attempt)
        services = node.suite.suite.services
        explains = executor is not None and _can(type(executor.connection), Explains)
        if not (explains or services):
            return attempt
        facts: dict[str, Value] = dict(attempt.diagnosis.facts) if attempt.diagnosis else {}
        told = executor.explain() if executor is not None else []
        for each in told:
            facts |= each
        secrets = set(header_secrets([facts, *told]))
        facts.pop("headers_seen", None)
        secrets |= attempt.diagnosis.secrets if attempt.diagnosis else set()
        self._host.remember(secrets)
        secrets |= secrets_in(self._environ)
        if isinstance(attempt.outcome, Passed):
            facts = {}
        else:
            secrets |= self._host.secrets
            facts |= await self._host.report(services.values(), since=self._since)
        self._since = timestamp()
        return replace(
            attempt, diagnosis=Diagnosis(_brief(redacted(to_plain(facts), secrets)), secrets)
        )

    def _hiding(self, variables: Mapping[str, str], attempt: AttemptResult) -> AttemptResult:
        """A pgTAP file's variables are written into its SQL, and may be into its descriptions."""
        secrets = secrets_in(variables)
        for secret in secrets_in(self._environ):
            if any(secret in value for value in variables.values()):
                secrets.add(secret)
        if not secrets:
            return attempt
        paths = redacted([list(each.path) for each in attempt.subtests], secrets)
        subtests = [
            replace(each, path=tuple(path))
            for each, path in zip(attempt.subtests, paths, strict=True)
        ]
        facts = attempt.diagnosis.facts if attempt.diagnosis else {}
        return replace(attempt, subtests=subtests, diagnosis=Diagnosis(facts, secrets))


def _brief(value: Json) -> Json:
    """Of a long text, its start and its end."""
    if isinstance(value, str) and len(value) > _LONGEST_TEXT:
        return f"{value[: _LONGEST_TEXT // 2]}\n...\n{value[-_LONGEST_TEXT // 2 :]}"
    if isinstance(value, dict):
        return {key: _brief(item) for key, item in list(value.items())[:_MOST_ITEMS]}
    return [_brief(item) for item in value[:_MOST_ITEMS]] if isinstance(value, list) else value
