"""The `schedctl` command. Only the module of the command that was asked for is imported."""

import argparse
import gc
import io
import re
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from scheduler.cli.console import Console, Exit
from scheduler.errors import LoadError, UnavailableError, did_you_mean, mask_passwords
from scheduler.reports.problems import print_error, print_problems
from scheduler.text import printable
from scheduler.version import VERSION

# A suite is many small objects that stay, which the collector would walk again and again.
GC_THRESHOLD = (100_000, 5, 5)
COMMANDS = {
    "test": "run suites in this process",
    "submit": "run suites through the project's daemon, starting it if need be",
    "watch": "run suites, then re-run what each change affects",
    "mcp": "serve coding agents over the Model Context Protocol",
    "check": "find every error and warning in config and suites, with no database",
    "plan": "show the DAG that a run would execute",
    "init": "write a config and a sample suite, or a suite for each of your .sql files",
    "fmt": "lay out .scaf files in the one canonical way",
    "mutate": "change each query in small ways, and report the changes that no test notices",
    "daemon": "run, start, stop, inspect or reload the project's daemon",
    "runs": "list stored runs",
    "show": "replay a stored run in any format",
    "cancel": "cancel a run that the daemon has queued or is running",
    "flaky": "list tests that passed on a retry, or changed verdict without changing",
    "slowest": "list the tests that take longest",
    "baseline": "record every test's rows, and later see what has changed",
    "timings": "print each test's usual time, for --timings",
    "merge": "store the JSON outputs of shards as one run",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # argparse quotes the arguments that it rejects, and one of them may be a URI.
        message = re.sub(r"(--pas\w*[ =])[^\n]*", r"\1***", message)
        hint = f"see `{self.prog} --help`"
        self.exit(Exit.BAD_INPUT, f"error: {printable(mask_passwords(message))}\n  hint: {hint}\n")


def _formatter(prog: str) -> argparse.HelpFormatter:
    """argparse makes one for every flag, and finds the terminal's width by a slow import."""
    return argparse.HelpFormatter(prog, max_help_position=30, width=100)


def main(argv: Sequence[str] | None = None) -> int:
    gc.set_threshold(*GC_THRESHOLD)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    console = Console()
    try:
        code = _dispatch(list(sys.argv[1:] if argv is None else argv), console)
        console.out.flush()
        return code or (Exit.FAILED if console.out.has_failed else Exit.OK)
    except LoadError as error:
        print_problems(error.problems, console.err)
        return Exit.BAD_INPUT
    except UnavailableError as error:
        print_error(str(error), error.hint, console.err)
        return Exit.UNREACHABLE
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    finally:
        console.out.flush()
        gc.freeze()  # the process is about to end, and a last collection would only delay that


def _dispatch(argv: list[str], console: Console) -> int:
    if not argv or argv[0] not in COMMANDS:
        return _overview(argv, console)
    name = argv[0]
    command = import_module(f"scheduler.cli.{name}")
    parser = _Parser(
        f"schedctl {name}",
        description=COMMANDS[name].capitalize() + ".",
        allow_abbrev=False,
        formatter_class=_formatter,
    )
    command.add_arguments(parser)
    code: int = command.run(parser.parse_intermixed_args(argv[1:]), console)
    return code


def _overview(argv: list[str], console: Console) -> int:
    parser = _Parser(
        "schedctl",
        usage="schedctl COMMAND [OPTION...]",
        description="Run declarative tests of your database queries.",
        epilog="commands:\n" + "\n".join(f"  {name:<9}{job}" for name, job in COMMANDS.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"schedctl {VERSION}")
    if argv and not argv[0].startswith("-"):
        hint = did_you_mean(argv[0], COMMANDS)
        print_error(f"no command named {mask_passwords(argv[0])!r}", hint, console.err)
    else:
        parser.parse_args(argv)
        parser.print_help(sys.stderr)
    return Exit.BAD_INPUT
