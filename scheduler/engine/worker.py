"""Does the jobs that the dispatcher hands out, and reports back."""

from collections.abc import Mapping
from time import perf_counter
from typing import assert_never

import anyio
from msgspec.structs import replace

from scheduler.engine.dispatcher import Dispatcher, Job
from scheduler.engine.outcomes import PASSED, Errored, Outcome, Passed, Try, errored, timed_out
from scheduler.engine.sites import Notify, Site
from scheduler.engine.strategies import SESSIONS, Session, SetupFailedError
from scheduler.engine.trial import Trial
from scheduler.planning.plan import Node
from scheduler.suites.model import Test


class Worker:
    """Has one session open at a time. `sites` is by the database's name."""

    def __init__(self, dispatcher: Dispatcher, sites: Mapping[str, Site], notify: Notify) -> None:
        self._dispatcher, self._sites, self._notify = dispatcher, sites, notify
        self._session: Session | None = None

    async def perform(self, job: Job) -> None:
        if job.kind == "close":
            session, self._session = self._session, None
            if session is not None:
                await session.close()
            return
        if self._session is None:
            site = self._sites[job.suite.database.name]
            self._session = SESSIONS[job.suite.strategy](job.suite, site, self._notify)
        match job.kind:
            case "setup" | "tests":
                for node in job.nodes:
                    if self._dispatcher.begin(node):
                        await self._run(self._session, node)
            case "cleanup":
                await self._clean_up(self._session, job.nodes[0])
            case _:
                assert_never(job.kind)

    async def _run(self, session: Session, node: Node) -> None:
        started = perf_counter()
        try:
            if node.test is not None:
                tries = await self._test(session, node, node.test)
            else:
                await session.prepare(node.frames)
                tries = [Try(PASSED, perf_counter() - started)]
        except SetupFailedError as error:
            tries = [Try(error.outcome, perf_counter() - started)]
            is_own = node.kind == "setup" and error.block is node.frames[-1]
            if not is_own and not error.outcome.ends_suite:
                again = replace(error.outcome, message=f"it failed when run again: {error}")
                self._dispatcher.setup_broke(node, error.block, Try(again, tries[0].elapsed))
                return
        except Exception as error:  # noqa: BLE001 - `errored` has an outcome for each
            tries = [Try(errored(error), perf_counter() - started)]
        session.is_lost |= _ends_suite(tries[-1].outcome)
        self._dispatcher.finish(node, tries)

    async def _test(self, session: Session, node: Node, test: Test) -> list[Try]:
        suite, tries = node.suite, list[Try]()
        retry, limit = suite.retry(test.directives), suite.timeout(test.directives)
        while True:
            link = await session.before_test(node.frames, test)
            started, keep = perf_counter(), False
            try:
                outcome = None
                with anyio.move_on_after(limit):
                    trial = Trial(test, link, timeout=limit)
                    outcome = await trial.run(carry_on=session.carries_on)
                outcome = outcome or timed_out(limit, link.sent)
                tries.append(Try(outcome, perf_counter() - started))
                is_settled = isinstance(outcome, Passed) or _ends_suite(outcome)
                is_last = is_settled or len(tries) >= retry.max_attempts
                keep = is_last and not isinstance(outcome, Errored)
            finally:
                await session.after_test(keep=keep)
            if is_last:
                return tries
            await anyio.sleep(retry.wait_after(len(tries)))

    async def _clean_up(self, session: Session, node: Node) -> None:
        started = perf_counter()
        # It stays so if the grace after an interrupt runs out.
        outcome: Outcome | None = Errored("timeout", "the cleanup was cut short by the interrupt")
        try:
            outcome = await session.leave(node.frames)
        except SetupFailedError as error:
            outcome = replace(error.outcome, message=f"a setup failed when run again: {error}")
        except Exception as error:  # noqa: BLE001
            outcome = errored(error)
        finally:
            if outcome is not None:
                session.is_lost |= _ends_suite(outcome)
                self._dispatcher.cleaned(node, Try(outcome, perf_counter() - started))


def _ends_suite(outcome: Outcome) -> bool:
    return isinstance(outcome, Errored) and outcome.ends_suite
