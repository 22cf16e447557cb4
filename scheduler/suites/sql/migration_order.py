"""Chooses and orders migration files by their names, as the tool that they were written for would."""

import re
from collections.abc import Sequence
from pathlib import Path

_DOWN_FILE = re.compile(r"(?i)(.*\.)?down\.(sql|cypher|cql)")
# yoyo's and Postgrator's names for the same.
_OTHER_UNDO_FILE = re.compile(r"(?i).+\.rollback\.sql|[0-9]+\.undo\..*sql")
_UP_FILE = re.compile(r"(?i)(.*\.)?up\.(sql|cypher|cql)")
_FLYWAY_FILE = re.compile(r"[VUB]([0-9]+(?:[._][0-9]+)*)__|V([0-9]+(?:[._][0-9]+)*)\.sql$|R__")
_NUMBERED = re.compile(r"[0-9]")


def is_numbered(path: Path) -> bool:
    return _NUMBERED.match(path.name) is not None


def is_up_file(path: Path) -> bool:
    return _UP_FILE.fullmatch(path.name) is not None


def is_undoing(path: Path) -> bool:
    """Whether a whole file takes a migration back: `1_a.down.sql`, `down.sql` or Flyway's `U1__a.sql`."""
    return _DOWN_FILE.fullmatch(path.name) is not None or has_undoing_mark(path)


def has_undoing_mark(path: Path) -> bool:
    """Whether only a migration tool would give a file this name, unlike `down.sql`."""
    return flyway_prefix(path) == "U" or _OTHER_UNDO_FILE.fullmatch(path.name) is not None


def from_latest_baseline(paths: Sequence[Path]) -> list[Path]:
    """Flyway's files without those that its latest baseline, a B file, stands for."""
    baselines = [path for path in paths if flyway_prefix(path) == "B"]
    if not baselines:
        return list(paths)
    latest = max(baselines, key=_flyway_version)
    return [
        path
        for path in paths
        if path == latest
        or flyway_prefix(path) == "R"
        or _flyway_version(path) > _flyway_version(latest)
    ]


def flyway_prefix(path: Path) -> str:
    """V, U, B or R for a file of Flyway's, and nothing for any other."""
    return path.name[0] if _FLYWAY_FILE.match(path.name) else ""


def in_version_order(paths: Sequence[Path]) -> list[Path]:
    """Put right what natural order, in which `paths` are, gets wrong for Flyway and diesel."""
    if all(path.name.lower() in ("up.sql", "down.sql") for path in paths):
        return _in_diesel_order(paths)
    flyway = [path for path in paths if flyway_prefix(path)]
    if not flyway:
        return list(paths)
    # Any other files that a glob matches stay before or after Flyway's.
    first = next((path for path in flyway if flyway_prefix(path) != "R"), flyway[0])
    before = [path for path in paths[: paths.index(first)] if not flyway_prefix(path)]
    after = [path for path in paths[paths.index(first) :] if not flyway_prefix(path)]
    return [*before, *_in_flyway_order(flyway), *after]


def _in_diesel_order(paths: Sequence[Path]) -> list[Path]:
    """diesel compares versions as text without their dashes. Shorter numbers keep natural order."""

    def version(path: Path) -> str:
        return path.parent.name.partition("_")[0].replace("-", "")

    if not any("-" in path.parent.name.partition("_")[0] for path in paths):
        return list(paths)
    return sorted(paths, key=version)


def _in_flyway_order(paths: Sequence[Path]) -> list[Path]:
    """Any baselines, then the versions, and then the repeatables."""
    baselines = sorted((path for path in paths if flyway_prefix(path) == "B"), key=_flyway_version)
    versioned = [path for path in paths if flyway_prefix(path) in ("V", "U")]
    repeatable = [path for path in paths if flyway_prefix(path) == "R"]
    if len({_flyway_version(path) for path in versioned}) == len(versioned):
        versioned.sort(key=_flyway_version)
    else:  # each folder has versions of its own
        folders = list(dict.fromkeys(path.parent for path in versioned))
        versioned.sort(key=lambda path: (folders.index(path.parent), _flyway_version(path)))
    repeatable.sort(key=lambda path: path.stem.replace("_", " "))
    return [*baselines, *versioned, *repeatable]


def _flyway_version(path: Path) -> tuple[int, ...]:
    found = _FLYWAY_FILE.match(path.name)
    assert found is not None
    numbers = [int(number) for number in re.split(r"[._]", found[1] or found[2])]
    while numbers and not numbers[-1]:  # 1.0 is 1
        numbers.pop()
    return tuple(numbers)
