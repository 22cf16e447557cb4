"""The `schedctl` command. Only the module of the command that was asked for is imported."""

import gc
import io
import sys
from collections.abc import Sequence

from scheduler.cli.commands import COMMANDS, module_of, overview_parser, parser_of
from scheduler.cli.console import Console, Exit
from scheduler.errors import LoadError, UnavailableError, did_you_mean, mask_passwords
from scheduler.reports.problems import print_error, print_problems

# A suite is many small objects that stay, which the collector would walk again and again.
GC_THRESHOLD = (100_000, 5, 5)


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
    if argv and (name := argv[0]) in COMMANDS:
        code: int = module_of(name).run(parser_of(name).parse_intermixed_args(argv[1:]), console)
        return code
    if argv and not argv[0].startswith("-"):
        hint = did_you_mean(argv[0], COMMANDS)
        print_error(f"no command named {mask_passwords(argv[0])!r}", hint, console.err)
    else:
        (parser := overview_parser()).parse_args(argv)
        parser.print_help(sys.stderr)
    return Exit.BAD_INPUT
