"""From flags and a plan to what runs it, or to the reason why nothing does."""

from collections.abc import Sequence

from scheduler.engine.cluster.runner import ClusterRunner
from scheduler.engine.databases.pool import Pool
from scheduler.engine.results.observer import ResultObserver
from scheduler.engine.runner import Runner
from scheduler.engine.settings import RunSettings
from scheduler.errors import UnavailableError
from scheduler.events import Event, Handler, Summary, empty_summary
from scheduler.planning.loader import LoadedSuites
from scheduler.planning.plan import ExecutionPlan


def runner_for(
    loaded: LoadedSuites,
    plan: ExecutionPlan,
    handler: Handler,
    pool: Pool,
    run_id: str,
    observers: Sequence[ResultObserver] = (),
) -> Runner | ClusterRunner:
    options = loaded.options
    workers = options.parallel or loaded.config.settings.parallel
    settings = RunSettings(run_id, workers, options.fail_fast, loaded.config.environ)
    if options.cluster is None:
        return Runner(plan, handler, pool, settings, observers)
    return ClusterRunner(plan, handler, options.cluster, settings, observers, loaded.timings)


def nothing_selected(loaded: LoadedSuites, plan: ExecutionPlan, run_id: str = "") -> Summary:
    options = loaded.options
    count = sum(len(suite.ids) for suite in loaded.suites)
    if count and (options.changed or options.failed):
        states = ["changed since it last ran"] if options.changed else []
        if options.failed:
            states.append("failed")
        hint = f"none has {' or '.join(states)}; leave out the flag to run them all"
    elif count and options.shard:
        hint = "the other shards have them all, or the filters leave none; use fewer shards"
    elif count:
        hint = f"the filters leave none of {count:,}; `schedctl plan` lists them"
    elif options.dialect or options.uri or options.databases:
        hint = "no file here has tests for that database; files that name a dialect keep to it"
    else:
        hint = 'no suite here has one; a test reads Query { test "name" { column: 1 } }'
    return empty_summary(run_id, "empty", "no test was selected", hint)._replace(shard=plan.shard)


async def tests_not_passing(loaded: LoadedSuites, plan: ExecutionPlan, pool: Pool) -> list[Event]:
    """Run a plan that is neither shown nor stored. Raises `UnavailableError` if it does not finish."""
    events: list[Event | Summary] = []
    summary = await runner_for(loaded, plan, events.append, pool, "").run()
    if summary.outcome not in ("passed", "failed"):
        raise UnavailableError(summary.message, hint=summary.hint)
    tests = (event for event in events if isinstance(event, Event) and event.kind == "test")
    return [event for event in tests if event.action in ("fail", "error", "skip")]
