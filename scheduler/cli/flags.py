"""The flags that several commands share, and the Options that they make."""

import os
import re
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scheduler.config.choices import MAX_ATTEMPTS, MAX_SHARDS, MAX_WORKERS, STRATEGIES
from scheduler.config.project import Project, find_project, working_folder
from scheduler.errors import InputError
from scheduler.text import DURATION_HINT, is_unicode, parse_duration, unicode_environment

if TYPE_CHECKING:
    from scheduler.config.options import Options

_NOT_OPTIONS = (
    "format",
    "junit",
    "html",
    "detach",
    "action",
    "profile",
    "snapshot",
    "ignore",
    "min_score",
    "add_tests",
    "budget",
    "seed",
)

FORMATS = ("dots", "verbose", "json", "junit", "tap", "github", "tui")


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (
            text.isascii() and text.isdigit() and len(text) < 20 and least <= int(text) <= most
        ):
            raise ArgumentTypeError(f"give a whole number from {least} to {most:,}")
        return int(text)

    return parse


def duration(text: str) -> float:
    if not (seconds := parse_duration(text)):
        raise ArgumentTypeError(DURATION_HINT)
    return seconds


def _shard(text: str) -> tuple[int, int]:
    found = re.fullmatch(r"([0-9]{1,5})/([0-9]{1,5})", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]) <= MAX_SHARDS:
        raise ArgumentTypeError("write it as 2/4, for the second of four; the first is 1")
    return int(found[1]), int(found[2])


def add_config(parser: ArgumentParser) -> None:
    parser.add_argument("--config", metavar="FILE", help="the config file, instead of the nearest")


def add_listing(parser: ArgumentParser, *, limit: bool = False) -> None:
    parser.add_argument("--format", choices=("text", "json"), default="text", help="default: text")
    if limit:
        count = whole_number(1, 10**9)
        parser.add_argument("--limit", type=count, default=20, metavar="N", help="default: 20")
    add_config(parser)


def add_suites(parser: ArgumentParser) -> None:
    """What to read, and for which database."""
    add = parser.add_argument
    add(
        "paths",
        nargs="*",
        metavar="PATH",
        help="suites or folders; default: `suites` in the config",
    )
    add = parser.add_argument_group("database").add_argument
    add(
        "--dialect",
        metavar="NAME",
        help="the configured database of this dialect, else an embedded one",
    )
    add("--uri", help="a database to connect to; its scheme gives the dialect")
    add("--username", metavar="NAME", help="in place of the URI's; also SCAF_USER")
    add("--password", help="the same; SCAF_PASS keeps it out of the list of processes")
    add(
        "--database",
        dest="databases",
        action="append",
        metavar="NAME",
        help="a configured database; repeatable",
    )
    add("--strategy", choices=STRATEGIES, help="how tests are kept apart, unless their file says")


def add_filters(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("filters").add_argument
    add("--run", metavar="REGEX", help="only tests in whose Scope/group/test this is found")
    add(
        "--tag",
        dest="tags",
        action="append",
        metavar="TAG",
        help="only tests with one of these tags",
    )
    add(
        "--skip-tag",
        dest="skip_tags",
        action="append",
        metavar="TAG",
        help="no tests with this tag",
    )


def add_selection(parser: ArgumentParser, *, is_watch: bool = False) -> None:
    add_filters(parser)
    add = parser.add_argument_group("selection").add_argument
    add("--shuffle", nargs="?", const="", metavar="SEED", help="in random order, or that of a seed")
    if is_watch:  # which runs everything once, and then what changes
        return
    add("--changed", action="store_true", help="only tests that have changed since they last ran")
    add("--failed", action="store_true", help="only tests that did not pass when they last ran")
    add("--shard", type=_shard, metavar="K/N", help="only the Kth of N parts")
    add("--timings", metavar="FILE", help="balance the parts by what `schedctl timings` printed")


def add_report(parser: ArgumentParser, default: str = "dots") -> None:
    add = parser.add_argument_group("output").add_argument
    add("--format", choices=FORMATS, default=default, help=f"default: {default}")
    add(
        "-v",
        "--verbose",
        dest="format",
        action="store_const",
        const="verbose",
        help="--format verbose",
    )
    add("--junit", type=Path, metavar="FILE", help="also write JUnit XML here")
    add("--html", type=Path, metavar="FILE", help="also write the run as a web page here")


def add_workers(parser: ArgumentParser) -> Callable[..., object]:
    """Returns the way to add more flags under the same heading."""
    add = parser.add_argument_group("execution").add_argument
    add(
        "--parallel",
        type=whole_number(1, MAX_WORKERS),
        metavar="N",
        help="workers, each with its own database",
    )
    add("--timeout", type=duration, metavar="TIME", help="for each test, such as 30s")
    return add


def add_execution(parser: ArgumentParser) -> None:
    add = add_workers(parser)
    add(
        "--retries",
        type=whole_number(0, MAX_ATTEMPTS - 1),
        metavar="N",
        help="further tries at a failing test",
    )
    add("--cluster", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def add_run(parser: ArgumentParser, *, is_watch: bool = False) -> None:
    add_suites(parser)
    add_selection(parser, is_watch=is_watch)
    add_execution(parser)
    parser.add_argument("--fail-fast", action="store_true", help="stop at the first failure")
    parser.add_argument("--strict", action="store_true", help="fail tests whose pass proves little")
    if not is_watch:
        parser.add_argument(
            "--update",
            action="store_true",
            help="write the actual values over failing expectations",
        )
    add_report(parser, "tui" if is_watch else "dots")
    add_config(parser)


def project_of(arguments: Namespace) -> Project:
    return find_project(None, arguments.config)


def request_of(arguments: Namespace) -> dict[str, Any]:
    """The fields of `Options`, which is what the daemon takes."""
    fields = {k: v for k, v in vars(arguments).items() if v is not None and k not in _NOT_OPTIONS}
    fields["folder"] = str(working_folder())
    if not all(map(is_unicode, (*sys.argv, fields["folder"]))):
        raise InputError("an argument or the working folder is not valid UTF-8", hint="rename it")
    fields["environ"] = unicode_environment()
    if (seed := fields.get("shuffle")) is None:
        return fields
    if seed.isascii() and seed.isdigit() and len(seed) < 19:
        return fields | {"shuffle": int(seed)}
    if seed and not os.path.exists(seed):  # noqa: PTH110
        raise InputError(f"{seed!r} is neither a seed nor a path", hint="a seed is a whole number")
    # In `--shuffle suite.scaf`, the seed has been left out.
    paths = [*fields["paths"], seed] if seed else fields["paths"]
    return fields | {"shuffle": int.from_bytes(os.urandom(3)), "paths": paths}


def options_of(arguments: Namespace) -> "Options":
    from msgspec import convert

    from scheduler.config.options import Options

    return convert(request_of(arguments), Options)
