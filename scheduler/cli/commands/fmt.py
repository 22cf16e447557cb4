"""`schedctl fmt`: lays out `.scaf` files."""

import os
import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from scheduler.cli import flags
from scheduler.cli.console import Console, Exit
from scheduler.config.project import working_folder
from scheduler.config.settings import Config
from scheduler.errors import InputError, LoadError, Problems
from scheduler.reports.diff import patch_lines
from scheduler.reports.problems import print_problems
from scheduler.spans import Edit
from scheduler.suites.discovery import Discovery
from scheduler.suites.files import Files
from scheduler.suites.scaf.editing.formatter import laid_out
from scheduler.text import decode, printable
from scheduler.text.rewrite import edited, replace_file

_STDIN = Path("-")


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("paths", nargs="*", metavar="PATH", help=".scaf files or folders; - is standard input")
    add("-w", "--write", action="store_true", help="rewrite the files, instead of printing them")
    add("-c", "--check", action="store_true", help="name those that would change; exit 1 if any")
    add("-d", "--diff", action="store_true", help="show what would change")
    flags.add_config(parser)


def run(arguments: Namespace, console: Console) -> int:
    """A file with a syntax error is left alone, and does not keep the others from being done."""
    if arguments.write and arguments.check:
        raise InputError("--write cannot go with --check", hint="leave out one of them")
    files = Files(Config(flags.project_of(arguments), os.environ), Problems())
    changed = 0
    for path in _paths(arguments, files):
        try:
            if _format(path, files, arguments, console):
                changed += 1
        except LoadError as error:
            files.problems.extend(error.problems)
    print_problems(files.problems.in_order(), console.err)
    if files.problems.errors:
        return Exit.BAD_INPUT
    return Exit.FAILED if changed and arguments.check else Exit.OK


def _only_prints(arguments: Namespace) -> bool:
    return not (arguments.write or arguments.check or arguments.diff)


def _paths(arguments: Namespace, files: Files) -> list[Path]:
    names = tuple(arguments.paths)
    if not names and _only_prints(arguments) and os.isatty(0):
        hint = "name a file to print it, or use --write, --check or --diff on all of them"
        raise InputError("there is nothing on standard input", hint=hint)
    if "-" in names and (arguments.write or len(names) > 1):
        raise InputError("- cannot go with --write or other paths", hint="give it alone")
    if "-" in names or (not names and _only_prints(arguments)):
        return [_STDIN]
    discovery = Discovery(files)
    discovery.search(names, working_folder(), files.config)
    found = [path for path in discovery.suites if path.suffix.lower() == ".scaf"]
    if not found and not files.problems.errors:
        raise InputError("there is no .scaf file here", hint="name one, or a folder that has some")
    return found


def _format(path: Path, files: Files, arguments: Namespace, console: Console) -> bool:
    """Returns whether the file was not in the layout."""
    name = "<stdin>"
    legacy = files.config.settings.encoding
    if path is _STDIN:
        if not sys.stdin:
            raise InputError("standard input is closed", hint="name a file")
        data = files.within_limit(sys.stdin.buffer.read(files.limits.suite_bytes + 1), name)
    else:
        name = files.name_of(path)
        data = files.data(path)
    source = decode(name, data, files.problems.warnings.append, legacy)
    text = laid_out(source, files.limits.nesting)
    is_changed = text != source.text
    edits = [Edit(0, len(source.text), text)] if is_changed else []
    new = edited(data, source, edits, legacy)
    if _only_prints(arguments):
        if console.out.is_terminal:
            console.out.lines(*map(printable, text.expandtabs().split("\n")[:-1]))
        else:
            console.out.write_bytes(new)
    elif is_changed:
        if arguments.write:
            replace_file(path, data, new, name)
        if arguments.diff:
            console.out.lines(*patch_lines(name, source.text, text, console.out))
        else:
            console.out.lines(printable(name))
    return is_changed
