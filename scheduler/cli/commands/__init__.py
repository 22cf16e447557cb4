"""The commands, and the parser of each. A command's module is imported only when it is needed."""

import argparse
import re
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple, NoReturn

from scheduler.cli.console import Exit
from scheduler.errors import mask_passwords
from scheduler.text import printable
from scheduler.version import VERSION


class Command(NamedTuple):
    """A command's entry in the help: what it does, and an example."""

    job: str
    example: str


COMMANDS = {
    "test": Command("run suites in this process", "plans/shop --dialect postgres --run Reserve"),
    "submit": Command(
        "run suites through the project's daemon, starting it if need be",
        "suite.scaf --html run.html",
    ),
    "watch": Command("run suites, then re-run what each change affects", "plans --skip-tag slow"),
    "init": Command(
        "find your queries and migrations, and write a test for each query",
        "db/migrations db/queries",
    ),
    "fmt": Command("lay out .scaf files in the one canonical way", "--write plans"),
    "check": Command(
        "find every error and warning in config and suites, with no database", "plans"
    ),
    "plan": Command("show the DAG that a run would execute", "suite.scaf --format mermaid"),
    "mutate": Command(
        "change each query in small ways, and show what no test notices", "plans --min-score 80"
    ),
    "baseline": Command(
        "record every test's rows, and later see what has changed",
        "capture --profile shop plans/shop",
    ),
    "runs": Command("list stored runs", "--limit 5"),
    "show": Command("replay a stored run in any format", "last --format verbose"),
    "flaky": Command(
        "list tests that passed on a retry, or changed verdict without changing", "--format json"
    ),
    "slowest": Command("list the tests that take longest", "--limit 10"),
    "daemon": Command("run, start, stop, inspect or reload the project's daemon", "start --watch"),
    "cancel": Command("cancel a run that the daemon has queued or is running", "last"),
    "timings": Command("print each test's usual time, for --timings", "> timings.json"),
    "merge": Command("store the JSON outputs of shards as one run", "shard-1.json shard-2.json"),
    "lsp": Command(
        "serve an editor over the Language Server Protocol", "  # your editor starts it"
    ),
    "mcp": Command("serve coding agents over the Model Context Protocol", "--config config.toml"),
    "completion": Command(
        "print the completion script for your shell",
        "fish > ~/.config/fish/completions/schedctl.fish",
    ),
}


class Parser(argparse.ArgumentParser):
    """An argument parser whose errors look like all the others."""

    def __init__(self, prog: str, **texts: Any) -> None:
        super().__init__(prog, allow_abbrev=False, formatter_class=_formatter, **texts)

    def error(self, message: str) -> NoReturn:
        # argparse quotes the arguments that it rejects, and one of them may be a password.
        message = mask_passwords(re.sub(r"(--pas\w*[ =]).*", r"\1***", message))
        self.exit(
            Exit.BAD_INPUT, f"error: {printable(message)}\n  hint: see `{self.prog} --help`\n"
        )


def _formatter(prog: str) -> argparse.HelpFormatter:
    """argparse makes one for every flag, and finds the terminal's width by a slow import."""
    return argparse.RawDescriptionHelpFormatter(prog, max_help_position=30, width=100)


def module_of(name: str) -> ModuleType:
    """It has `add_arguments(parser)` and `run(arguments, console)`."""
    return import_module(f"scheduler.cli.commands.{name}")


def parser_of(name: str) -> Parser:
    job, example = COMMANDS[name]
    parser = Parser(
        f"schedctl {name}",
        description=f"{job[0].upper()}{job[1:]}.",
        epilog=f"example:\n  schedctl {name} {example}",
    )
    module_of(name).add_arguments(parser)
    return parser


def overview_parser() -> Parser:
    jobs = "\n".join(f"  {name:<12}{command.job}" for name, command in COMMANDS.items())
    parser = Parser(
        "schedctl",
        usage="schedctl COMMAND [OPTION...]",
        description=f"Run declarative tests of your database queries.\n\ncommands:\n{jobs}",
        epilog="example:\n  schedctl init && schedctl test",
    )
    parser.add_argument("--version", action="version", version=f"schedctl {VERSION}")
    return parser
