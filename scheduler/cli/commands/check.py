"""`schedctl check`: loads suites and reports their errors, with no database."""

from argparse import ArgumentParser, Namespace

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.errors import LoadError
from scheduler.planning.loader import Loader
from scheduler.reports.problems import print_problems
from scheduler.text import plural


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_suites(parser)
    flags.add_listing(parser)


def run(arguments: Namespace, console: Console) -> int:
    tests = files = 0
    try:
        loaded = Loader().load(flags.options_of(arguments))
        problems = loaded.warnings
        tests = sum(len(suite.ids) for suite in loaded.suites)
        files = len({suite.suite.name for suite in loaded.suites})
    except LoadError as error:
        problems = error.problems
    errors = [p for p in problems if not p.warning]
    warnings = [p for p in problems if p.warning]
    if arguments.format == "json":
        console.json({"ok": not errors, "tests": tests, "errors": errors, "warnings": warnings})
    else:
        print_problems(problems, console.err, all_warnings=True)
        found = (
            plural(len(errors), "error")
            if errors
            else f"ok: {plural(tests, 'test')} in {plural(files, 'file')}"
        )
        if warnings:
            found += f", {plural(len(warnings), 'warning')}"
        console.out.lines(found)
    return Exit.BAD_INPUT if errors else Exit.OK
