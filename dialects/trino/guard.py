"""The forms of statement that are known to write in their own schema only. Any other may not.

A form is a pattern over a statement's outline: its words, with `()` for whatever is in brackets,
`"` for a quoted name and `'` for a text.
"""

import re
from collections.abc import Sequence

from dialects._outline import outline

_READS = {"SELECT", "WITH", "VALUES", "TABLE", "(", "SHOW", "DESCRIBE", "DESC"}
# Other table functions, such as a connector's `query`, can hand a write to another database.
_TABLE_FUNCTION = re.compile(r"\bTABLE \( (?!(?:SEQUENCE|EXCLUDE_COLUMNS) \()\S+(?: \. \S+)* \(")
# Other properties, such as `location`, can put a table's rows anywhere.
_LAYOUT = {
    "BUCKET_COUNT",
    "BUCKETED_BY",
    "FORMAT",
    "FORMAT_VERSION",
    "PARTITIONED_BY",
    "PARTITIONING",
    "SORTED_BY",
    "TRANSACTIONAL",
}

_NAME = r'(?:\w+|")'
_NEW = rf"(IF NOT EXISTS )?{_NAME}"
_OLD = rf"(IF EXISTS )?{_NAME}"
_QUERY = r"(SELECT|WITH|VALUES|TABLE|\(\))( .*)?"
_COMMENT = "( COMMENT ')?"
_FORMS = re.compile(
    "|".join(
        (
            rf"INSERT INTO {_NAME}( \(\))? {_QUERY}",
            rf"DELETE FROM {_NAME}( WHERE .*)?",
            rf"UPDATE {_NAME} SET .*",
            rf"MERGE INTO {_NAME}( (AS )?{_NAME})? USING .*",
            rf"(TRUNCATE TABLE|ANALYZE|REFRESH MATERIALIZED VIEW) {_NAME}",
            rf"CREATE (OR REPLACE )?TABLE {_NEW}( \(\))?{_COMMENT}( WITH \(\))?( AS {_QUERY})?",
            rf"CREATE (OR REPLACE )?VIEW {_NAME}{_COMMENT}( SECURITY \w+)? AS {_QUERY}",
            rf"CREATE (OR REPLACE )?MATERIALIZED VIEW {_NEW}{_COMMENT} AS {_QUERY}",
            rf"DROP (TABLE|VIEW|MATERIALIZED VIEW) {_OLD}",
            rf"ALTER (TABLE|VIEW|MATERIALIZED VIEW) {_OLD} RENAME TO {_NAME}",
            rf"ALTER TABLE {_OLD} (ADD|DROP|RENAME|ALTER) COLUMN .*",
            rf"COMMENT ON ((TABLE|VIEW) |COLUMN {_NAME} \. ){_NAME} IS \S+",
            rf"(SET|RESET) SESSION {_NAME}( \. {_NAME})?( = .*)?",
            r"SET (TIME ZONE|ROLE) .*",
            # What it runs has passed this guard, since each connection prepares its own.
            rf"EXECUTE (?!IMMEDIATE\b){_NAME}( USING .*)?",
            rf"DEALLOCATE PREPARE {_NAME}",
        )
    )
)


def is_read(words: Sequence[str]) -> bool:
    words = _explained(words)
    return bool(words) and words[0] in _READS and not _calls_table_function(words)


def stays_in_its_schema(words: Sequence[str]) -> bool:
    if list(words[:1]) == ["PREPARE"] and list(words[2:3]) == ["FROM"]:
        words = words[3:]
    words = _explained(words)
    if is_read(words):
        return True
    if _calls_table_function(words) or not _sets_layout_only(words):
        return False
    return bool(_FORMS.fullmatch(outline(map(_marked, words))))


def _marked(word: str) -> str:
    return word[0] if word[0] in "'\"" else word


def _explained(words: Sequence[str]) -> Sequence[str]:
    """The statement inside an EXPLAIN, which with ANALYZE runs it."""
    if list(words[:1]) != ["EXPLAIN"]:
        return words
    if list(words[1:3]) in (["(", "TYPE"], ["(", "FORMAT"]) and ")" in words:
        return words[words.index(")") + 1 :]
    if list(words[1:2]) == ["ANALYZE"]:
        return words[3:] if list(words[2:3]) == ["VERBOSE"] else words[2:]
    return words[1:]


def _calls_table_function(words: Sequence[str]) -> bool:
    return "TABLE" in words and bool(_TABLE_FUNCTION.search(" ".join(map(_marked, words))))


def _sets_layout_only(words: Sequence[str]) -> bool:
    """Whether each `WITH (...)` names only properties that say how rows are laid out."""
    if "INCLUDING" in words:  # the properties of another table
        return False
    depth = 0  # within the brackets of such a list
    for before, word, after in zip(words, words[1:], words[2:], strict=False):
        if word in ("(", "[") and (depth or before == "WITH"):
            depth += 1
        elif word in (")", "]") and depth:
            depth -= 1
        if depth == 1 and word in ("(", ",") and after not in _LAYOUT:
            return False
    return True
