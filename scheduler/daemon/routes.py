"""The HTTP API. The port gets the routes that read; the socket gets them all."""

import time
from collections.abc import AsyncIterator, Awaitable
from typing import TypeVar

import msgspec
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route

from scheduler.checks.display.values import to_plain
from scheduler.config.options import Options
from scheduler.daemon.address import BUILD_HEADER
from scheduler.daemon.overview import standing_json
from scheduler.daemon.responses import ApiError, error_response, json_response, query_number, run_in
from scheduler.daemon.state import DaemonState
from scheduler.daemon.web_routes import page_routes
from scheduler.engine.diagnostics.redaction import redacted
from scheduler.errors import LoadError, StoreError, mask_passwords
from scheduler.planning.loader import LoadedSuites
from scheduler.reports.plan import render_plan

_T = TypeVar("_T")

_MOST_RUNS = 10_000


def application(service: DaemonState, *, read_only: bool) -> Starlette:
    api = _Api(service)
    routes = [
        Route("/health", api.health),
        Route("/metrics", api.metrics),
        Route("/runs", api.list_runs),
        Route("/runs/{id}", api.get_run),
        Route("/runs/{id}/events", api.events),
        *page_routes(service),
    ]
    if not read_only:
        routes += [
            Route("/runs", api.submit, methods=["POST"]),
            Route("/runs/{id}", api.cancel, methods=["DELETE"]),
            Route("/validate", api.validate, methods=["POST"]),
            Route("/plan", api.plan, methods=["POST"]),
            Route("/services", api.services),
            Route("/reload", api.reload, methods=["POST"]),
            Route("/shutdown", api.shutdown, methods=["POST"]),
            Route("/status", api.status),
            Route("/standing", api.standing),
        ]
    handled = (ApiError, LoadError, StoreError, HTTPException, ClientDisconnect, Exception)
    return Starlette(routes=routes, exception_handlers=dict.fromkeys(handled, error_response))


class _Api:
    """The handlers of the HTTP API, one method for each route."""

    def __init__(self, service: DaemonState) -> None:
        self._service = service
        self._queue = service.queue
        self._history = service.workspace.history

    async def health(self, _: Request) -> Response:
        databases = await self._service.health()
        is_healthy = all(database.healthy for database in databases.values())
        return json_response({"healthy": is_healthy, "databases": databases})

    async def metrics(self, request: Request) -> Response:
        is_scrape = "x-prometheus-scrape-timeout-seconds" in request.headers
        text = await self._service.metrics(is_scrape=is_scrape)
        return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)

    async def standing(self, _: Request) -> Response:
        return json_response(standing_json(await self._service.standing()))

    async def status(self, _: Request) -> Response:
        return json_response(self._service.status())

    async def list_runs(self, request: Request) -> Response:
        runs = await self._history.runs(min(query_number(request, "limit", 50), _MOST_RUNS))
        return json_response([run.as_json() for run in runs])

    async def get_run(self, request: Request) -> Response:
        return json_response((await run_in(request, self._history)).as_json())

    async def events(self, request: Request) -> Response:
        """JSON lines, to the run's summary. `after` is how many the client has had already."""
        after = query_number(request, "after", 0)
        if (queued := self._queue.queued(request.path_params["id"])) is None:
            queued = self._queue.queued((run := await run_in(request, self._history)).id)
            if queued is None and run.summary is None:  # it may have ended in the meantime
                run = await run_in(request, self._history)
        batches = self._history.lines(run, after) if queued is None else queued.follow(after)

        async def body() -> AsyncIterator[bytes]:
            async for lines in batches:
                yield b"".join(lines)

        return StreamingResponse(body(), media_type="application/x-ndjson")

    async def submit(self, request: Request) -> Response:
        loaded = await self._load(request)
        plan = await self._unless_stopping(self._service.workspace.plan(loaded))
        # What has changed or failed may be different by the time that earlier runs are over.
        may_grow = (loaded.options.changed or loaded.options.failed) and not self._queue.is_idle
        # An empty shard still gets a summary of its own, which `merge` needs.
        if not (plan.total or may_grow or plan.shard):
            summary = await self._service.workspace.nothing_selected(loaded, plan)
            raise ApiError(422, "no_tests", summary.message, summary.hint)
        self._refuse_if_stopping()
        most = self._service.config.limits.queued_runs
        ahead = self._queue.depth
        if self._queue.running is not None:
            ahead += 1
        if (queued := await self._queue.submit(loaded, plan, "submit", most)) is None:
            hint = "wait, cancel some, or raise `queued_runs` under [limits] and reload"
            raise ApiError(429, "queue_full", f"the queue is full: {most:,} runs are waiting", hint)
        reply = {
            "id": queued.id,
            "run_id": queued.id,
            "state": "queued",
            "ahead": ahead,
            "warnings": loaded.warnings,
        }
        return json_response(reply, 202)

    async def validate(self, request: Request) -> Response:
        loaded = await self._load(request)
        tests = sum(len(suite.ids) for suite in loaded.suites)
        return json_response(
            {"ok": True, "tests": tests, "errors": [], "warnings": loaded.warnings}
        )

    async def plan(self, request: Request) -> Response:
        loaded = await self._load(request)
        plan = await self._unless_stopping(self._service.workspace.plan(loaded))
        return Response("".join(render_plan(plan, "json")), media_type="application/json")

    async def services(self, request: Request) -> Response:
        host = self._service.workspace.pool.host
        most = min(max(query_number(request, "last", 20), 1), 1000)
        found = await host.report(lines=most, requests=most)
        return json_response(redacted(to_plain(found), host.secrets))

    async def cancel(self, request: Request) -> Response:
        run = await run_in(request, self._history)
        if (queued := self._queue.queued(run.id)) is None:
            if run.summary is not None:
                raise ApiError(409, "finished", f"run {run.id} has already ended: {run.state}")
            hint = "interrupt the command that is running it"
            raise ApiError(409, "not_ours", f"run {run.id} is not the daemon's", hint)
        await self._queue.cancel(queued)
        await queued.closed.wait()
        return json_response((await self._history.find(run.id) or run).as_json())

    async def reload(self, _: Request) -> Response:
        return json_response({"ok": True, "notes": self._service.reload()})

    async def shutdown(self, request: Request) -> Response:
        self._queue.close(gently=bool(query_number(request, "gently", 0)))
        return json_response(self._service.status(), 202)

    async def _load(self, request: Request) -> LoadedSuites:
        service = self._service
        service.last_busy = time.monotonic()
        body = bytearray()
        most = service.config.limits.request_bytes
        async for chunk in request.stream():
            if len(body := body + chunk) > most:
                hint = "raise `request_bytes` under [limits] and reload"
                raise ApiError(413, "too_large", f"the request is larger than {most:,} bytes", hint)
        if request.headers.get(BUILD_HEADER, service.build) != service.build:
            raise ApiError(409, "other_build", "the daemon runs another version of schedctl")
        self._refuse_if_stopping()
        try:
            options = msgspec.json.decode(body or b"{}", type=Options)
        except (msgspec.MsgspecError, ValueError, RecursionError) as error:
            raise ApiError(
                400, "bad_request", mask_passwords(str(error)), "see docs/reference/http-api.md"
            ) from None
        if any(
            "\0" in name for name in (options.folder or "", options.config or "", *options.paths)
        ):
            raise ApiError(400, "bad_request", "a path cannot hold a zero character")
        return await self._unless_stopping(service.workspace.reading(lambda: service.load(options)))

    async def _unless_stopping(self, work: Awaitable[_T]) -> _T:
        with self._queue.until_closed():
            return await work
        if self._queue.is_cut_short:  # so that the client does not start another daemon
            raise ApiError(503, "stopped", "the daemon was stopped", "submit the run again")
        raise _stopping()

    def _refuse_if_stopping(self) -> None:
        if self._queue.is_closing:
            raise _stopping()


def _stopping() -> ApiError:
    return ApiError(503, "stopping", "the daemon is stopping", "try again")
