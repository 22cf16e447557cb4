"""`schedctl cancel`: stops a queued or running run."""

from argparse import ArgumentParser, Namespace

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.history import from_history, run_named
from scheduler.daemon.client import Client, NoDaemonError, RefusedError
from scheduler.errors import InputError
from scheduler.events import empty_summary


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("id", metavar="RUN", help="its id, or `last`")
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    project = flags.project_of(arguments)
    stored = run_named(project, arguments.id)
    if stored.summary is not None:
        console.note(f"run {stored.id} has already ended: {stored.state}")
        return Exit.OK
    try:
        state = Client(project).call("DELETE", f"/runs/{stored.id}", timeout=None)["state"]
    except RefusedError as refusal:
        if refusal.code != "finished":
            raise InputError(str(refusal), hint=refusal.hint) from None
        console.note(str(refusal))
        return Exit.OK
    except NoDaemonError:
        if stored.state != "queued":
            hint = "interrupt the command that is running it"
            raise InputError(f"run {stored.id} is not a daemon's", hint=hint) from None
        summary = empty_summary(stored.id, state := "interrupted", "the run was cancelled")
        from_history(project, lambda history: history.append(stored.id, 0, (), b"", summary))
    console.out.lines(f"run {stored.id}: {state}")
    return Exit.OK
