"""The web page, and the private routes under /ui that feed it and the terminal's live view."""

from starlette.requests import Request
from starlette.responses import HTMLResponse, Response
from starlette.routing import Route

from scheduler.daemon.responses import json_response, query_number, run_in
from scheduler.daemon.state import DaemonState
from scheduler.reports.web import document
from scheduler.workflows.web_data import history_view, progress_view, runs_view, standing_view


def page_routes(service: DaemonState) -> list[Route]:
    history = service.workspace.history

    async def page(_: Request) -> Response:
        return HTMLResponse(
            document(), headers={"x-frame-options": "DENY", "cache-control": "no-cache"}
        )

    async def standing(_: Request) -> Response:
        return json_response(standing_view(await service.standing()))

    async def runs(_: Request) -> Response:
        return json_response(await runs_view(history))

    async def progress(request: Request) -> Response:
        run = await run_in(request, history)
        after = query_number(request, "after", 0)
        return json_response(await progress_view(history, run, after))

    async def outline(request: Request) -> Response:
        return json_response((await history.outline(request.path_params["id"])).as_json())

    async def past(request: Request) -> Response:
        return json_response(await history_view(history, request.query_params.get("test", "")))

    return [
        Route("/", page),
        Route("/ui/standing", standing),
        Route("/ui/runs", runs),
        Route("/ui/runs/{id}", progress),
        Route("/ui/runs/{id}/outline", outline),
        Route("/ui/history", past),
    ]
