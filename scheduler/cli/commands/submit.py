"""`schedctl submit`: runs suites in the daemon, and prints its events."""

import signal
from argparse import ArgumentParser, Namespace
from contextlib import suppress

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.reporting import with_report
from scheduler.config.project import Project
from scheduler.daemon.address import log_path
from scheduler.daemon.client import Client, NoDaemonError, RefusedError
from scheduler.errors import InputError, Problem, UnavailableError
from scheduler.events import Summary, empty_summary
from scheduler.events.jsonl import from_json_lines, without_starts
from scheduler.events.outline import Outline
from scheduler.reports.formats import Report
from scheduler.reports.problems import print_error, print_problems
from scheduler.text import plural


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_run(parser)
    parser.add_argument("--detach", action="store_true", help="print the run's id, and do not wait")


def run(arguments: Namespace, console: Console) -> int:
    if arguments.detach:
        return _detach(arguments, console)

    def submit_and_follow(project: Project, report: Report) -> None:
        client = Client(project)
        started = _submit(client, arguments, console)
        if isinstance(started, Summary):
            report(started)
        else:
            _cancel_on_interrupt(client, started)
            follow(client, started, report)

    return with_report(arguments, console, submit_and_follow)


def _detach(arguments: Namespace, console: Console) -> int:
    if flag := "--junit" if arguments.junit else "--html" if arguments.html else "":
        raise InputError(
            f"--detach cannot go with {flag}", hint=f"use `schedctl show RUN {flag} FILE`"
        )
    started = _submit(Client(flags.project_of(arguments)), arguments, console)
    if isinstance(started, Summary):
        print_error(started.message, started.hint, console.err)
        return Exit.NO_TESTS
    if arguments.format == "json":
        console.json({"id": started, "run_id": started})
    else:
        console.out.lines(started)
    return Exit.OK


def _submit(client: Client, arguments: Namespace, console: Console) -> str | Summary:
    """The run's id, or a summary that says why there is nothing to run."""
    try:
        reply = client.call_current("POST", "/runs", flags.request_of(arguments))
    except RefusedError as refusal:
        if refusal.code != "no_tests":
            raise
        return empty_summary("", "empty", str(refusal), refusal.hint)
    finally:
        if client.notice:
            console.note(client.notice)
    print_problems([Problem(**fields) for fields in reply["warnings"]], console.err)
    if reply["ahead"] and not arguments.detach:
        console.note(f"waiting for {plural(reply['ahead'], 'earlier run')} to end")
    return str(reply["id"])


def _cancel_on_interrupt(client: Client, run_id: str) -> None:
    """The stream then goes on to the run's summary. A second Ctrl-C does not wait for that."""

    def cancel(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        with suppress(UnavailableError):
            client.call("DELETE", f"/runs/{run_id}", timeout=None)

    signal.signal(signal.SIGINT, cancel)
    signal.signal(signal.SIGTERM, cancel)


def follow(client: Client, run_id: str, report: Report) -> None:
    """Report a run's events as they come. If the stream breaks, take it up where it broke."""
    seen = 0
    for _ in range(3):
        with suppress(NoDaemonError):
            for lines in client.lines(f"/runs/{run_id}/events?after={seen}"):
                if not seen and report.wants_outline:  # the run has begun, so it has one
                    report.expect(
                        Outline.from_json(client.call("GET", f"/ui/runs/{run_id}/outline"))
                    )
                seen += len(lines)
                for event in from_json_lines(
                    lines if report.wants_starts else without_starts(lines)
                ):
                    report(event)
                report.flush()
        if report.summary is not None:
            return
    hint = f"see `schedctl show {run_id}` and {log_path(client.project)}"
    raise UnavailableError(f"the daemon went away before run {run_id} had ended", hint=hint)
