"""Finds where a routine ends when no DELIMITER says so, as in the files of migration tools."""

import re
from collections.abc import Sequence

from dialects.mysql.tokens import name_of

_ROUTINE = re.compile(
    r"(?:CREATE|ALTER)(?: OR REPLACE)?(?: DEFINER = \S+(?: \( \)| @ \S+(?: \. \S+)*)?)?(?: AGGREGATE)?"
    r" (PROCEDURE|FUNCTION|TRIGGER|EVENT|PACKAGE) "
)
_LOOPS = {"LOOP", "WHILE", "REPEAT", "FOR"}
_BLOCKS = {"BEGIN", "IF", "CASE", *_LOOPS}
_SIMPLE_BODIES = {"SELECT", "INSERT", "REPLACE", "UPDATE", "DELETE", "SET", "RETURN", "CALL", "DO"}
_SIMPLE_BODIES |= {"WITH", "SIGNAL", "CREATE", "DROP", "ALTER", "TRUNCATE"}
BEFORE_STATEMENT = {";", ":", "BEGIN", "ATOMIC", "THEN", "ELSE", "DO", "LOOP", "REPEAT"}
_ENDS_CONDITION = {"SQLEXCEPTION", "SQLWARNING", "FOUND"}


def routine_kind(words: Sequence[str]) -> str:
    """PROCEDURE, TRIGGER or the like if the statement defines one, and otherwise nothing."""
    found = _ROUTINE.match(" ".join(words[:24]))
    return found[1] if found else ""


def is_block(words: Sequence[str]) -> bool:
    """Whether it is a compound statement by itself, which MariaDB can run."""
    if words[0] == "BEGIN":
        return list(words[1:2]) == ["NOT"]
    return words[0] in _BLOCKS or list(words[1:2]) == [":"]


def body_start(words: Sequence[str]) -> int:
    """Where the header of a routine's definition ends."""
    last_of_header = {"TRIGGER": "ROW", "EVENT": "DO"}.get(kind := routine_kind(words), ")")
    if not kind:
        return 0
    depth = 0
    is_past_header = False
    for index in range(words.index(kind), len(words)):
        word = words[index]
        if word in ("(", ")"):
            depth += 1 if word == "(" else -1
        if depth:
            continue
        is_type = word == "SET" and words[index - 1] in ("CHARACTER", "RETURNS")
        if is_past_header and not is_type and (word in _BLOCKS or word in _SIMPLE_BODIES):
            return index
        is_past_header = is_past_header or word == last_of_header
    return len(words)


def is_unfinished(words: Sequence[str]) -> bool:
    """Whether a semicolon after these words is inside a block. Only the outermost kind is counted."""
    start = body_start(words)
    kind = next((word for word in words[start : start + 3] if word in _BLOCKS), "")
    if not kind or words[start] in _SIMPLE_BODIES:
        return False
    depth = 1
    for index in range(words.index(kind, start) + 1, len(words)):
        if words[index] == kind and _opens(words, index):
            depth += 1
        elif words[index] == "END" and _closed_by(words, index) == kind:
            depth -= 1
    return depth > 0


def starts_statement(words: Sequence[str], index: int) -> bool:
    """Inside a routine: whether the word here may be the first of a statement."""
    before = words[index - 1]
    if before in BEFORE_STATEMENT or before in _ENDS_CONDITION:
        return words[index - 2] != "END"
    # A handler's conditions are names, numbers and states, with commas between them.
    start = index - 1
    while start > 1 and words[start - 1] in (",", "SQLSTATE", "VALUE", "NOT"):
        start -= 2 if words[start - 1] == "," else 1
    return start > 1 and list(words[start - 2 : start]) == ["HANDLER", "FOR"]


def _opens(words: Sequence[str], index: int) -> bool:
    """BEGIN may also be a column, and IF and REPEAT functions."""
    after = words[index + 1] if index + 1 < len(words) else ""
    if not starts_statement(words, index):
        return False
    if words[index] == "BEGIN":
        return bool(name_of(after)) and after not in ("ELSE", "WHEN")
    return after != "(" or not _has_arguments(words, index + 1)


def _has_arguments(words: Sequence[str], bracket: int) -> bool:
    depth = 0
    for word in words[bracket:]:
        if word in ("(", ")"):
            depth += 1 if word == "(" else -1
        if depth == 0 or (depth == 1 and word == ","):
            break
    return depth == 1


def _closed_by(words: Sequence[str], index: int) -> str:
    """The END of a CASE expression, or a column of that name, never starts a statement."""
    after = words[index + 1] if index + 1 < len(words) else ""
    if after != "REPEAT" and words[index - 1] not in (";", "BEGIN", "ATOMIC"):
        return ""
    return after if after in _BLOCKS else "BEGIN"
