"""The public Python API: load, plan and run."""

import os
from collections.abc import Iterable

from msgspec import ValidationError, convert
from msgspec.structs import replace

from scheduler.config.options import Options
from scheduler.engine.databases.pool import Pool
from scheduler.errors import InputError, Problem
from scheduler.events import Handler, Summary
from scheduler.planning.loader import LoadedSuites, Loader
from scheduler.planning.plan import ExecutionPlan
from scheduler.planning.selection import Order, Selection
from scheduler.store.history import new_run_id
from scheduler.workflows.launch import nothing_selected, runner_for


class Suites:
    """Suite files that have been read and checked. Made by `load`."""

    def __init__(self, loaded: LoadedSuites) -> None:
        self._loaded = loaded

    @property
    def warnings(self) -> tuple[Problem, ...]:
        return self._loaded.warnings


class Plan:
    """The selected tests, with the setups and cleanups that they need. Made by `plan`."""

    def __init__(self, loaded: LoadedSuites, graph: ExecutionPlan) -> None:
        self._loaded = loaded
        self._graph = graph

    @property
    def tests(self) -> list[str]:
        """Their ids."""
        return [node.id for node in self._graph.nodes if node.kind == "test"]


def load(
    *paths: str | os.PathLike[str],
    config: str | os.PathLike[str] | None = None,
    dialect: str | None = None,
    uri: str | None = None,
    databases: Iterable[str] = (),
    strategy: str | None = None,
    timeout: float | None = None,
    retries: int | None = None,
    strict: bool = False,
) -> Suites:
    """Read suites as `schedctl test` would; `timeout` is in seconds. Raises `LoadError`."""
    options = _checked(
        paths=[os.fspath(path) for path in paths],
        config=config and os.fspath(config),
        dialect=dialect,
        uri=uri,
        databases=_names(databases),
        strategy=strategy,
        timeout=timeout,
        retries=retries,
        strict=strict,
    )
    return Suites(Loader().load(options))


def plan(
    suites: Suites,
    *,
    match: str | None = None,
    tags: Iterable[str] = (),
    skip_tags: Iterable[str] = (),
    shuffle: int | None = None,
) -> Plan:
    """Select tests. `match` is the regular expression of `--run`, and `shuffle` a seed."""
    options = _checked(run=match, tags=_names(tags), skip_tags=_names(skip_tags), shuffle=shuffle)
    loaded = suites._loaded
    return Plan(loaded, ExecutionPlan(loaded.suites, Selection(options), Order(shuffle)))


async def run(
    plan: Plan,
    handler: Handler | None = None,
    *,
    parallel: int | None = None,
    fail_fast: bool = False,
) -> Summary:
    """Run a plan on asyncio, calling `handler` with each event. Nothing is stored.

    If it is cancelled, or the handler raises, the run is cleaned up before that is passed on.
    """
    handler = handler or (lambda event: None)
    loaded = replace(plan._loaded, options=_checked(parallel=parallel, fail_fast=fail_fast))
    if not plan._graph.total:
        handler(summary := nothing_selected(plan._loaded, plan._graph))
        return summary
    async with Pool() as pool:
        return await runner_for(loaded, plan._graph, handler, pool, new_run_id()).run()


def _names(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _checked(**fields: object) -> Options:
    try:
        return convert(fields, Options)
    except ValidationError as error:
        raise InputError(str(error), hint="see docs/reference/python-api.md") from None
