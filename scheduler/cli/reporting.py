"""Gives a run's report to the commands that make one, also when the run never begins."""

from argparse import Namespace
from collections.abc import Callable

from scheduler.cli.console import EXIT_CODES, Console
from scheduler.cli.flags import project_of
from scheduler.config.project import Project
from scheduler.errors import LoadError, UnavailableError
from scheduler.events import empty_summary
from scheduler.reports.formats import Report


def report_for(arguments: Namespace, console: Console, project: Project) -> Report:
    return Report(
        arguments.format, console.out, console.err, project.root, arguments.junit, arguments.html
    )


def with_report(
    arguments: Namespace, console: Console, run: Callable[[Project, Report], None]
) -> int:
    """`run` feeds the report to its summary, or raises. Either way every format gets an ending."""
    project = project_of(arguments)
    report = report_for(arguments, console, project)
    try:
        run(project, report)
    except LoadError as error:
        report(empty_summary("", "invalid", problems=error.problems))
    except UnavailableError as error:
        report(empty_summary("", "unreachable", str(error), error.hint))
    except KeyboardInterrupt:
        report(empty_summary("", "interrupted"))
    assert report.summary is not None
    if report.html is not None:
        import anyio

        from scheduler.workflows.web_data import page_of

        report.save(
            report.html, anyio.run(page_of, project, report.outline, report.events, report.summary)
        )
    return EXIT_CODES[report.summary.outcome]
