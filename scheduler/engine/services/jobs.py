"""Does the job of a service's node."""

from collections.abc import Mapping
from time import perf_counter

from scheduler.checks.display.values import to_plain
from scheduler.engine.dispatcher import Dispatcher
from scheduler.engine.notices import Notify, waiting_for
from scheduler.engine.outcomes import PASSED, AttemptResult, Diagnosis, Outcome, Passed, errored
from scheduler.engine.services.host import ServiceHost
from scheduler.planning.node import PlanNode


async def run_service_job(
    node: PlanNode,
    dispatcher: Dispatcher,
    notify: Notify,
    host: ServiceHost,
    environ: Mapping[str, str],
) -> None:
    if node.service is None or not dispatcher.begin(node):
        return
    started = perf_counter()
    diagnosis = None
    outcome: Outcome = PASSED
    try:
        if node.kind == "setup":
            with waiting_for(f"the service {node.service.name} to be healthy", notify, after=1):
                outcome = await host.start(node.service, environ)
        else:
            outcome = await host.release(node.service)
    except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
        outcome = errored(error)
    if not isinstance(outcome, Passed):
        log = "\n".join(host.logs(node.service))
        diagnosis = Diagnosis({"output": to_plain(log)}, host.secrets)
    elif outcome.note:
        notify(outcome.note)
    dispatcher.finish(node, [AttemptResult(outcome, perf_counter() - started, diagnosis=diagnosis)])
