"""`schedctl daemon`: starts, stops and inspects the project's daemon."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from typing import Any

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.daemon.address import ALREADY_RUNNING, build, log_path
from scheduler.daemon.client import Client, NoDaemonError
from scheduler.errors import InputError, Problem
from scheduler.events import Standing
from scheduler.reports.output import Paint, Style
from scheduler.reports.terminal import standing_line
from scheduler.text import printable

_LISTED = 5


def add_arguments(parser: ArgumentParser) -> None:
    actions = ("run", "start", "stop", "status", "reload")
    parser.add_argument("action", choices=actions, help="`run` stays in the foreground")
    parser.add_argument(
        "--watch", action="store_true", help="with run or start: re-run tests as files change"
    )
    parser.add_argument("--listen", metavar="HOST:PORT", help="with run: in place of the config's")
    parser.add_argument("--background", action="store_true", help=SUPPRESS)
    parser.add_argument("--auto", action="store_true", help=SUPPRESS)
    flags.add_listing(parser)


def run(arguments: Namespace, console: Console) -> int:
    client = Client(flags.project_of(arguments))
    if arguments.watch and arguments.action not in ("run", "start"):
        raise InputError(
            f"--watch cannot go with {arguments.action}", hint="use it with run or start"
        )
    if arguments.listen is not None and arguments.action != "run":
        hint = "use it with run, or set `listen` under [daemon]"
        raise InputError(f"--listen cannot go with {arguments.action}", hint=hint)
    match arguments.action:
        case "run":
            return _serve(client, arguments)
        case "start":
            _describe(_start(client, watch=arguments.watch), client, arguments, console)
        case "stop":
            console.err.lines(
                "the daemon has stopped" if client.stop() else "no daemon was running"
            )
        case "reload":
            for note in client.call("POST", "/reload")["notes"]:
                console.note(note)
            console.err.lines("the config has been reloaded")
        case _:
            if (status := client.status()) is None:
                if arguments.format == "json":
                    console.json({"running": False})
                raise NoDaemonError
            _describe(client.with_standing(status), client, arguments, console)
    return Exit.OK


def _serve(client: Client, arguments: Namespace) -> int:
    from scheduler.daemon.server import AlreadyRunningError, serve

    try:
        serve(
            client.project,
            watch=arguments.watch,
            background=arguments.background,
            auto=arguments.auto,
            listen=arguments.listen,
        )
    except AlreadyRunningError:
        if arguments.background:
            return ALREADY_RUNNING
        raise
    return Exit.OK


def _start(client: Client, *, watch: bool) -> dict[str, Any]:
    if status := client.status():
        does_enough = status["watching"] or not watch
        if status["build"] == build() and not status["stopping"] and does_enough:
            return status
        client.stop(gently=True)
    return client.start("--watch") if watch else client.start()


def _describe(
    status: dict[str, Any], client: Client, arguments: Namespace, console: Console
) -> None:
    if status["notice"]:
        console.note(status["notice"])
    if arguments.format == "json":
        console.json(status)
        return
    work = f"{'run ' + status['run'] if status['run'] else 'idle'}, {status['queued']:,} queued"
    facts = {key: status[key] for key in ("pid", "version", "url", "socket", "started")}
    facts |= {"log": log_path(client.project), "work": work + ", watching" * status["watching"]}
    console.out.lines(*(f"{key:<8}{printable(str(value))}" for key, value in facts.items()))
    if "standing" in status:
        first, *others = _standing_lines(status["standing"], console.out.paint)
        console.out.lines(f"project {first}", *(f"        {line}" for line in others))


def _standing_lines(fields: dict[str, Any], paint: Paint) -> list[str]:
    if errors := [str(Problem(**each)) for each in fields["load_errors"]]:
        return [paint("does not load", "red"), *map(printable, errors[:_LISTED])]
    counts = Standing(*(fields[name] for name in Standing._fields))
    style: Style = "red" if counts.has_failures else "green" if counts.ok else "yellow"
    failures = ("{suite}:{line}: {message}".format(**each) for each in fields["failures"][:_LISTED])
    return [paint(standing_line(counts), style), *map(printable, failures)]
