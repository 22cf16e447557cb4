"""The steps of a service suite. Their text may hold templates, which are filled in as they run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeAlias

from msgspec import Struct

from scheduler.checks.conditions.tree import Condition
from scheduler.config.settings import Retry
from scheduler.dialect.values import Value
from scheduler.spans import Span

ActionKind: TypeAlias = Literal[
    "request", "exec", "runner", "file", "process", "port", "healthy", "pause"
]


class Expect(Struct, frozen=True):
    """What a step of a service suite expects.

    `patterns` are for the columns of a step's one row. A condition's parameters are templates.
    """

    patterns: tuple[tuple[str, Value], ...] = ()
    conditions: tuple[tuple[Condition, Mapping[str, str]], ...] = ()
    # Of each of these groups, at least one must hold.
    alternatives: tuple[tuple["Expect", ...], ...] = ()


class Action(Struct, frozen=True):
    """A step of a service suite, such as a request or a command.

    With `poll_timeout`, it is tried until it is as expected, for that many seconds. Neighbouring cases
    with the same `concurrency` may run that many at once.
    """

    name: str
    kind: ActionKind
    fields: Mapping[str, Any]
    at: Span
    expect: Expect = Expect()
    save: Mapping[str, str] = {}
    delay: float = 0
    timeout: float | None = None
    poll_timeout: float = 0
    retry: Retry = Retry()
    ignores_errors: bool = False
    concurrency: int = 1

    @property
    def extra_timeout(self) -> float:
        """The seconds that it has asked for."""
        waits = sum(map(self.retry.wait_after, range(1, self.retry.max_attempts)))
        return (
            self.delay + self.poll_timeout + waits + (self.timeout or 0) * self.retry.max_attempts
        )


class E2eContext(Struct, frozen=True):
    """What the actions of one suite share. Their paths and commands start at `folder`."""

    folder: Path
    variables: Mapping[str, Value]
    config: Mapping[str, Value]
