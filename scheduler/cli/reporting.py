"""Gives a run's report to the commands that make one, also when the run never begins."""

from argparse import Namespace
from collections.abc import Callable

from scheduler.cli.console import EXIT_CODES, Console
from scheduler.cli.flags import project_of
from scheduler.errors import LoadError, UnavailableError
from scheduler.events import Summary, summary_of_nothing
from scheduler.project import Project
from scheduler.reports.formats import Report


def report_for(arguments: Namespace, console: Console, project: Project) -> Report:
    return Report(arguments.format, console.out, console.err, project.root, arguments.junit)


def with_report(
    arguments: Namespace, console: Console, run: Callable[[Project, Report], Summary]
) -> int:
    """`run` feeds the report to its summary, or raises. Either way every format gets an ending."""
    project = project_of(arguments)
    report = report_for(arguments, console, project)
    try:
        return EXIT_CODES[run(project, report).outcome]
    except LoadError as error:
        summary = summary_of_nothing("", "invalid", problems=error.problems)
    except UnavailableError as error:
        summary = summary_of_nothing("", "unreachable", str(error), error.hint)
    except KeyboardInterrupt:
        summary = summary_of_nothing("", "interrupted")
    report(summary)
    return EXIT_CODES[summary.outcome]
