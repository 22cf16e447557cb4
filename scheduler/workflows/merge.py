"""Joins the JSON outputs of a run's shards. Anything missing is refused: it might have failed."""

from collections.abc import Sequence
from pathlib import Path

import msgspec

from scheduler.errors import InputError, Problems
from scheduler.events import Event, Summary
from scheduler.events.jsonl import from_json_lines, to_json
from scheduler.events.tally import Merger, Tally, worst_outcome
from scheduler.spans import Source, Span
from scheduler.store.history import History, Request
from scheduler.store.recorder import Recorder
from scheduler.text import read_source

_HINT = "give the whole standard output of `schedctl test --shard K/N --format json`"


def merge_shards(paths: Sequence[Path], run_id: str) -> tuple[list[Event], Summary]:
    problems = Problems()
    shards = list[tuple[Source, list[Event], Summary]]()
    for path in paths:
        try:
            shards.append(_read(path))
        except InputError as error:
            problems.extend(error.problems)
    problems.raise_errors()
    _check_complete([(source, summary) for source, _, summary in shards])
    events: list[Event] = []
    merger = Merger(events.append)
    for _, own, _ in shards:
        for event in own:
            merger.add(event)
    merger.finish()
    summaries = [summary for _, _, summary in shards]
    cut_short = worst_outcome({summary.outcome for summary in summaries}) or (
        None if merger.ended else "empty"
    )
    merged = merger.tally.summary(run_id, max(summary.elapsed for summary in summaries), cut_short)
    if why := next((summary for summary in summaries if summary.outcome == cut_short), None):
        merged = merged._replace(message=why.message, hint=why.hint)
    return events, merged


async def store_merged(
    history: History, request: Request, events: list[Event], summary: Summary
) -> None:
    await history.add(summary.run_id, "merge", request, queued=False)
    recorder = Recorder(history, summary.run_id, lambda lines: None)
    for event in events:
        recorder.add(event)
    await recorder.write(summary)
    if recorder.error is not None:
        raise recorder.error


def _read(path: Path) -> tuple[Source, list[Event], Summary]:
    source = read_source(path, hint=_HINT)
    events = list[Event]()
    tally = Tally()
    summary = None
    at = Span(source, 0)
    for line, start in zip(source.text.split("\n"), source.line_starts, strict=False):
        if not line.strip():
            continue
        at = Span(source, start)
        event = _event(line)
        if event is None or summary is not None:
            raise InputError("this is not an event of one run", at=at, hint=_HINT)
        if isinstance(event, Summary):
            summary = event
        else:
            events.append(event)
            tally.add(event)
    if summary is None:
        raise InputError("this shard's output stops before its summary", at=at, hint="run it again")
    if summary.shard is None:
        raise InputError("this run was not a shard, or did not get past loading", at=at, hint=_HINT)
    counted = tally.summary("", 0)
    if any(getattr(counted, n) != getattr(summary, n) for n in ("total", "passed", "setup_errors")):
        raise InputError("this summary disagrees with the events above it", at=at, hint=_HINT)
    return source, events, summary


def _event(line: str) -> Event | Summary | None:
    """The file comes from elsewhere, so the types of its fields are checked too."""
    try:
        (event,) = from_json_lines([line.encode()])
        msgspec.json.decode(msgspec.json.encode(event), type=type(event))
        to_json(event)
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        return None
    return event


def _check_complete(summaries: list[tuple[Source, Summary]]) -> None:
    shards = [(source, summary.shard) for source, summary in summaries if summary.shard]
    first_source, first = shards[0]
    seen: dict[int, str] = {}
    for source, shard in shards:
        if (shard.of, shard.plan) != (first.of, first.plan):
            message = f"{source.name} and {first_source.name} are shards of different plans"
            raise InputError(
                message, hint="run every shard with the same suites, flags and timings"
            )
        if shard.number in seen:
            message = f"{source.name} and {seen[shard.number]} are both shard {shard.number}"
            raise InputError(message, hint="give each shard once")
        seen[shard.number] = source.name
    if missing := next((number for number in range(1, first.of + 1) if number not in seen), None):
        raise InputError(
            f"shard {missing}/{first.of} is missing", hint="give the output of every shard"
        )
