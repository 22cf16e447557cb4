"""`schedctl init`: writes a config, and tests of the queries that it finds."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

import anyio

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.cli.foreground import interruptible
from scheduler.cli.init_report import print_survey, print_tested
from scheduler.cli.progress import ProgressDisplay
from scheduler.config.project import overlooked_configs, working_folder
from scheduler.config.settings import Config
from scheduler.engine.databases.pool import Pool
from scheduler.errors import LoadError
from scheduler.reports.problems import print_error, print_problems
from scheduler.text import printable
from scheduler.workflows.scaffold.generator import Scaffold, create

# More files of rows than this get one line.
_MOST_LISTED = 5


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        nargs="*",
        metavar="PATH",
        help="files or folders of queries and migrations (default: look for them)",
    )
    add(
        "--dialect",
        metavar="NAME",
        help="default: the one that the config or the SQL shows",
    )
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    here = working_folder()
    paths = [Path(os.path.normpath(here / path)) for path in arguments.paths]
    # That variable names a database of the user's, which `init` has no business with.
    environ = {name: value for name, value in os.environ.items() if name != "SCAF_URI"}
    config = Config(flags.project_of(arguments), environ)
    print_problems(overlooked_configs(here, config.project), console.err)
    scaffold = Scaffold(paths, arguments.dialect, config)
    for note in scaffold.survey.notes:
        console.note(note)
    print_survey(scaffold.survey, here, console.out)
    if not scaffold.survey.packages:
        scaffold.draft_sample()
        _write(scaffold.drafts, here, console)
        console.out.lines(
            "",
            "No queries or migrations were found, so this is a sample. Next, run `schedctl test`.",
        )
        return Exit.OK
    if not anyio.run(_draft, scaffold, console):
        console.note("nothing was written")
        return Exit.INTERRUPTED
    if len(scaffold.failures) == len(scaffold.survey.packages) == 1:
        raise scaffold.failures[0]
    _write(scaffold.drafts, here, console)
    console.out.flush()
    for failure in scaffold.failures:
        if isinstance(failure, LoadError):
            print_problems(failure.problems, console.err)
        else:
            print_error(str(failure), failure.hint, console.err)
    print_tested(scaffold.tested, len(scaffold.survey.unreadable), console.out)
    return Exit.FAILED if scaffold.failures else Exit.OK


async def _draft(scaffold: Scaffold, console: Console) -> bool:
    """False if it is interrupted."""
    console.out.flush()
    progress = ProgressDisplay(console)
    async with interruptible(console) as scope, Pool() as pool:
        try:
            with scope:
                await scaffold.draft_suites(pool, progress.note, progress.show)
        finally:
            progress.wipe()
    return not scope.cancel_called


def _write(drafts: dict[Path, str], here: Path, console: Console) -> None:
    rows = [path.parent for path in drafts if path.parent.name == "rows"]
    lines = {}
    for path, text in drafts.items():
        name = printable(os.path.relpath(path, here))
        if not create(path, text, name):
            lines[path] = f"kept {name}, which exists"
        elif (count := rows.count(path.parent)) > _MOST_LISTED:
            lines[path.parent] = f"wrote {name.rpartition('/')[0]}/, with rows for {count:,} tables"
        else:
            lines[path] = f"wrote {name}"
    if lines:
        console.out.lines(*lines.values())
