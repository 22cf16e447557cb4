"""`schedctl init`: writes a config, and suites to start from."""

import os
from argparse import ArgumentParser, Namespace
from pathlib import Path

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.config.project import working_folder
from scheduler.config.settings import Config
from scheduler.text import printable
from scheduler.workflows.scaffold.generator import create, starter_for


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "paths",
        nargs="*",
        metavar="PATH",
        help="folders of .sql queries and migrations, or such files",
    )
    add(
        "--dialect",
        metavar="NAME",
        help="default: the config's, else sqlite or postgres by the SQL",
    )
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    project = flags.project_of(arguments)
    here = working_folder()
    paths = [Path(os.path.normpath(here / path)) for path in arguments.paths]
    starter = starter_for(paths, arguments.dialect, Config(project, os.environ))
    for note in starter.notes:
        console.note(note)
    for path, text in starter.files.items():
        name = printable(os.path.relpath(path, here))
        console.out.lines(
            f"wrote {name}" if create(path, text, name) else f"kept {name}, which exists"
        )
    if paths:
        console.out.lines(
            "", "Next, `schedctl test --update` writes in the rows that each query returns."
        )
        return Exit.OK
    console.out.lines("", "Next, run `schedctl test`.")
    if any(here.glob("*.sql")) or any(here.glob("*/*.sql")):
        console.out.lines("For a suite for each of your .sql files, run `schedctl init .`")
    return Exit.OK
