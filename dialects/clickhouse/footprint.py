"""What a statement's words tell about whether restoring a table's rows can undo it, or hide it."""

import re
from collections.abc import Sequence
from itertools import pairwise

from dialects.clickhouse.guard import outline_of, stays_in_its_database
from scheduler.dialect import Token

_TABLE = r"(?P<table>\S+)"
# An ALTER with a comma may go on to change more than rows, unless it is within the assignments.
_CHANGES_ROWS_ONLY = [
    re.compile(form)
    for form in (
        rf"INSERT INTO (TABLE )?{_TABLE} .*",
        rf"DELETE FROM {_TABLE} .*",
        rf"TRUNCATE (TABLE )?(IF EXISTS )?{_TABLE}( SYNC)?",
        rf"ALTER TABLE {_TABLE} (DELETE|UPDATE( [^ ,]+| ,(?= \S+ =))+) WHERE [^,]*",
    )
]
_PLAIN_NAME = re.compile(r'(\w+)|`([^`\\]+)`|"([^"\\]+)"')
_STORAGE_WORD = re.compile(r"_PART(?!ITION)\w*|_BLOCK_\w+|MERGETREE\w+|USE_QUERY_CACHE")
_STORAGE_PAIRS = {
    ("CHECK", "TABLE"),
    ("CHECK", "ALL"),
    ("MERGE", "("),
    *((verb, "PART") for verb in ("ATTACH", "DETACH", "DROP", "MOVE")),
}
_UNAFFECTED_SYSTEM_TABLES = {"COLUMNS", "FUNCTIONS", "NUMBERS", "ONE", "SETTINGS", "TABLES"}
_STORAGE_COLUMN = re.compile(r"\*|\w*(PARTS|BYTES|MARKS|SIZE)\w*")


def written_table(text: str, tokens: Sequence[Token]) -> str | None:
    """The one table whose rows a statement changes, if it is known to do nothing else."""
    words = [token.text for token in tokens]
    if "SETTINGS" in words or not stays_in_its_database(words):
        return None
    outline = outline_of(words)
    for form in _CHANGES_ROWS_ONLY:
        if found := form.fullmatch(outline):
            token = tokens[outline.count(" ", 0, found.start("table"))]
            return plain_name(text[token.start : token.end])
    return None


def plain_name(written: str) -> str | None:
    """A name without its quotes. None for one with escapes, which we might read wrongly."""
    found = _PLAIN_NAME.fullmatch(written)
    return found and (found[1] or found[2] or found[3])


def sees_storage(words: Sequence[str]) -> bool:
    """Whether it could tell a restored table from a new one, as by the names of its parts."""
    names = [word.strip('`"').upper() for word in words if word[0] != "'"]
    pairs = set(pairwise(names))
    if any(map(_STORAGE_WORD.fullmatch, names)) or not pairs.isdisjoint(_STORAGE_PAIRS):
        return True
    if ("SYSTEM", ".") not in pairs:
        return False
    triples = zip(names, names[1:], names[2:], strict=False)
    read = {table for database, dot, table in triples if (database, dot) == ("SYSTEM", ".")}
    if "TABLES" in read and any(map(_STORAGE_COLUMN.fullmatch, names)):
        return True
    return not read <= _UNAFFECTED_SYSTEM_TABLES


def lingers(words: Sequence[str]) -> bool:
    """Whether it leaves something that no table shows: state of the session, or work to come."""
    is_late = "WAIT_FOR_ASYNC_INSERT" in words
    return is_late or "TEMPORARY" in words or words[0] in ("SET", "USE", "SYSTEM")
