"""What the web page is given from the history, by the daemon or in a file."""

from contextlib import aclosing, suppress
from typing import Any

from scheduler.config.project import Project
from scheduler.errors import StoreError
from scheduler.events import Event, Standing, Summary
from scheduler.events.jsonl import from_json_lines
from scheduler.events.outline import Outline
from scheduler.reports.problems import without_echoes
from scheduler.reports.terminal import tally
from scheduler.reports.web import document
from scheduler.reports.web.view import ending_view, node_views, problem_view
from scheduler.store.history import History, Run
from scheduler.text import printable
from scheduler.workflows.standing import ProjectStanding

_RUNS = 60
_LOAD_ERRORS = 50
_EVENTS_AT_ONCE = 4000  # so that a reader never holds up a run for long
_RESULTS_IN_A_FILE = 200_000


async def runs_view(history: History) -> list[dict[str, Any]]:
    return [_run_view(run) for run in await history.runs(_RUNS)]


def standing_view(standing: ProjectStanding) -> dict[str, Any]:
    return {
        "state": standing.state,
        "counts": standing.counts._asdict(),
        "tally": tally(standing.counts),
        "errors": [
            problem_view(problem) for problem in without_echoes(standing.load_errors)[:_LOAD_ERRORS]
        ],
        "errorCount": len(standing.load_errors),
        "failures": node_views(standing.failures),
        "suites": [
            [*key, "fail" if counts.has_failures else _idle_state(counts), tally(counts)]
            for key, counts in standing.suites.items()
            if counts.total or counts.has_failures
        ],
    }


def _idle_state(counts: Standing) -> str:
    if counts.unrun:
        return "unrun"
    return "pass" if counts.passed else "skip"


async def progress_view(history: History, run: Run, after: int) -> dict[str, Any]:
    """The next of a run's events. `more` says that others are stored already."""
    events: list[Event] = []
    async with aclosing(history.lines(run, after)) as batches:
        async for lines in batches:
            events += (event for event in from_json_lines(lines) if isinstance(event, Event))
            if len(events) >= _EVENTS_AT_ONCE:
                break
    outline = Outline() if after else await history.outline(run.id)
    more = len(events) >= _EVENTS_AT_ONCE
    return _progress(_run_view(run), outline, events) | {"after": after + len(events), "more": more}


async def history_view(history: History, test: str) -> list[Any]:
    return (await history.verdicts.past(_RUNS, test)).get(test, [])


async def page_of(project: Project, outline: Outline, events: list[Event], summary: Summary) -> str:
    """The whole page for one run. Without the history, it only lacks the other runs."""
    run = {
        "id": summary.run_id,
        "created": events[0].time if events else summary.time,
    } | ending_view(summary)
    runs = list[dict[str, Any]]()
    past = dict[str, list[Any]]()
    with suppress(StoreError):
        if History.path(project).exists():
            async with await History.open(project) as history:
                runs = await runs_view(history)
                past = await history.verdicts.past(
                    min(_RUNS, 2 + _RESULTS_IN_A_FILE // (summary.total + 1))
                )
    stored = next((stored for stored in runs if stored["id"] == run["id"]), run)
    run = stored | ending_view(summary)
    own = {event.id: past[event.id] for event in events if event.id in past}
    return document(
        {"runs": runs or [run], "progress": _progress(run, outline, events), "history": own}
    )


def _run_view(run: Run) -> dict[str, Any]:
    view = {"id": run.id, "created": run.created, "state": run.state, "source": run.source}
    return view if run.summary is None else view | ending_view(run.summary)


def _progress(run: dict[str, Any], outline: Outline, events: list[Event]) -> dict[str, Any]:
    notes = [printable(event.message) for event in events if event.action == "output"]
    return {"run": run, "outline": outline.as_json(), "nodes": node_views(events), "notes": notes}
