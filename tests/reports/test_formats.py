"""One recorded run, replayed into each format. Set UPDATE_GOLDEN=1 to rewrite what is expected."""

import io
import json
import os
import subprocess
from decimal import Decimal
from pathlib import Path

import junitparser
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scheduler.checks.display.values import to_plain
from scheduler.events import Event, Mismatch, empty_summary
from scheduler.events.batches import batch_lines
from scheduler.events.jsonl import from_json_lines, to_json, to_json_lines
from scheduler.reports.formats import Report
from scheduler.reports.output import Output
from tests.support import need_tool
from tests.support.suites import MIXED

HERE = Path(__file__).parent
FORMATS = ["dots", "verbose", "json", "junit", "tap", "github"]


def recorded():
    return from_json_lines((HERE / "recorded.jsonl").read_bytes().splitlines())


def replay(name, events, environ=None):
    out = io.StringIO()
    report = Report(name, Output(out, environ or {}), Output(io.StringIO(), {}), Path())
    for event in events:
        report(event)
    return out.getvalue()


def steady(event):
    """The event without what changes from run to run."""
    event = event._replace(time="2026-01-01T00:00:00.000000Z", elapsed=event.elapsed and 0.002)
    if not isinstance(event, Event):
        return event
    attempts = tuple(attempt._replace(elapsed=0.001) for attempt in event.attempts)
    return event._replace(attempts=attempts, fingerprint=event.fingerprint and "f")


def assert_golden(path, text):
    if os.environ.get("UPDATE_GOLDEN"):
        path.write_text(text, encoding="utf-8")
    assert text == path.read_text(encoding="utf-8")


def test_the_recording_is_what_a_run_gives_today(project):
    ran = project.run((HERE / "recorded.scaf").read_text(encoding="utf-8"))
    assert_golden(HERE / "recorded.jsonl", replay("json", map(steady, [*ran.events, ran.summary])))


@pytest.mark.parametrize("name", [name for name in FORMATS if name != "json"])
def test_each_format_prints_as_it_did(name, monkeypatch):
    monkeypatch.delenv("GITHUB_WORKSPACE", raising=False)
    assert_golden(HERE / f"golden.{name}", replay(name, recorded()))


@pytest.mark.parametrize("name", FORMATS)
def test_no_control_character_gets_through(name):
    text = replay(name, recorded())
    assert not [char for char in text if char != "\n" and (char < " " or "\x7f" <= char <= "\x9f")]


def test_colour_is_for_terminals_and_no_color_wins():
    assert "\x1b[31m" in replay("dots", recorded(), {"FORCE_COLOR": "1"})
    assert "\x1b" not in replay("dots", recorded(), {"FORCE_COLOR": "1", "NO_COLOR": "1"})


def junit_counts(events):
    document = junitparser.JUnitXml.fromstring(replay("junit", events).encode())
    stated = (document.tests, document.failures, document.errors, document.skipped)
    document.update_statistics()
    assert stated == (document.tests, document.failures, document.errors, document.skipped)
    return stated


def test_junit_counts_a_failed_setup_and_an_interrupt_as_errors():
    assert junit_counts(recorded()) == (8, 3, 2, 2)
    assert junit_counts([*recorded()[:2], empty_summary("r", "interrupted")]) == (2, 0, 1, 0)


@given(st.text())
def test_junit_is_valid_whatever_is_in_names_and_values(text):
    mismatch = Mismatch("value_mismatch", text, text, None, text)
    event = Event(
        "fail",
        "",
        "test",
        suite=text,
        path=(text,),
        message=text,
        mismatches=(mismatch,),
        query=text,
    )
    assert junit_counts([event, empty_summary("r", "failed")]) == (1, 1, 0, 0)


@pytest.mark.parametrize(
    ("ending", "verdict"),
    [
        (slice(2, None), "Failed tests:  2-3, 5-6, 8"),
        ([empty_summary("r", "passed")], "Result: PASS"),
        ([empty_summary("r", "interrupted")], "Result: FAIL"),
    ],
)
def test_prove_reads_the_tap(tmp_path, ending, verdict):
    events = recorded()[:2] + (recorded()[ending] if isinstance(ending, slice) else ending)
    (tmp_path / "run.tap").write_text(replay("tap", events), encoding="utf-8")
    command = [need_tool("prove"), "--exec", "cat", tmp_path / "run.tap"]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    assert verdict in said
    assert "Parse errors" not in said


@pytest.mark.parametrize(
    "number",
    [2**64 + 1, -(10**30), Decimal("0.1000000000000000000000000001"), Decimal("9" * 5000)],
    ids=range(4),
)
def test_numbers_of_any_size_survive_json(number):
    line = to_json(Event("fail", "", params={"n": to_plain(number)}))
    assert (
        from_json_lines([line])[0].params["n"]
        == json.loads(line, parse_float=Decimal)["params"]["n"]
        == number
    )


def test_events_come_back_from_json_as_they_were(project):
    ran = project.run((HERE / "recorded.scaf").read_text(encoding="utf-8"))
    events = [*ran.events, ran.summary]
    assert from_json_lines([to_json(event) for event in events]) == events


def test_a_batch_of_events_is_stored_as_the_lines_that_each_would_be_alone(project):
    events = project.run(MIXED.replace("right", "r\u00efght \u202e \\t")).events
    events.append(events[1]._replace(elapsed=1e-06))
    assert {event.action for event in events} == {"run", "pass", "fail", "skip"}
    assert batch_lines(events) == to_json_lines(events)
