"""The forms of statement that are known to stay in their own database. Any other may not.

A form is a pattern over a statement's outline: its words, with `()` for whatever is in brackets,
`"` for a quoted name and `'` for a text.
"""

import re
from collections.abc import Sequence
from itertools import pairwise

from dialects._outline import outline

# Tables of these engines keep their rows in their own database.
LOCAL_ENGINE = re.compile(
    r"(?i)(?!Replicated|Shared)\w*MergeTree|Memory|(Tiny|Stripe)?Log|Null|Set|Join"
)

_READS = {"SELECT", "WITH", "FROM", "(", "SHOW", "DESCRIBE", "DESC", "EXPLAIN", "EXISTS", "CHECK"}
# These can be added to a statement of any form.
_ELSEWHERE = {("ON", "CLUSTER"), ("PARALLEL", "WITH"), ("INTO", "OUTFILE")}
# These settings change what later words mean.
_REDIRECTS = re.compile(r'(^SET|SETTINGS)( .* ,)? (DATABASE|DIALECT|") =')

_NAME = r'(?!(?:DATABASE|FUNCTION) )(?:\w\S*|")'
_NEW = rf"(IF NOT EXISTS )?{_NAME}"
_OLD = rf"(IF EXISTS )?{_NAME}"
_CREATE = r"(CREATE( OR REPLACE)?|REPLACE)( TEMPORARY)?"
_ENDING = r"( SYNC| NO DELAY)?( SETTINGS .*)?"
_QUERY = r" AS (SELECT|WITH|FROM|\(\))( .*)?"
_CLAUSES = (
    r"( (ENGINE|(ORDER|PARTITION|SAMPLE) BY|PRIMARY KEY|TTL|SETTINGS|COMMENT|EMPTY|POPULATE"
    r"|DEFINER|SQL SECURITY)( (?!AS |TO \S+ \.)\S+)*)?"
)
_REFRESH = r"( REFRESH( (?!TO |AS |ENGINE )\w+)+)?"
_FORMS = re.compile(
    "|".join(
        (
            rf"SET ({_NAME} =|TIME ZONE|ROLE) .*",
            rf"INSERT INTO (TABLE )?{_NAME}( \(\))? (VALUES|SELECT|WITH|FROM|FORMAT|SETTINGS|\(\))( .*)?",
            rf"DELETE FROM {_NAME} (WHERE|IN PARTITION) .*",
            rf"UPDATE {_NAME} SET .*",
            rf"TRUNCATE (TEMPORARY )?(TABLE )?{_OLD}{_ENDING}",
            rf"OPTIMIZE TABLE {_NAME}( (PARTITION|FINAL|FORCE|DEDUPLICATE|SETTINGS)( .*)?)?",
            rf"DROP (TEMPORARY )?(TABLE|VIEW|DICTIONARY) (IF EXISTS )?(IF EMPTY )?{_NAME}( , {_NAME})*{_ENDING}",
            rf"DROP INDEX {_OLD} ON {_NAME}{_ENDING}",
            rf"RENAME (TABLE|DICTIONARY) {_OLD} TO {_NAME}( , {_OLD} TO {_NAME})*{_ENDING}",
            rf"EXCHANGE (TABLES|DICTIONARIES) {_NAME} AND {_NAME}{_ENDING}",
            rf"{_CREATE} TABLE {_NEW}( \(\))?(( CLONE)? AS {_NAME})?{_CLAUSES}({_QUERY})?",
            rf"{_CREATE} VIEW {_NEW}( \(\))?{_CLAUSES}{_QUERY}",
            rf"{_CREATE} MATERIALIZED VIEW {_NEW}{_REFRESH}( TO {_NAME})?( \(\))?{_CLAUSES}{_QUERY}",
            rf"{_CREATE} DICTIONARY {_NEW} \(\) .*",
            rf"CREATE (UNIQUE )?INDEX {_NEW} ON {_NAME} (\(\)|\w).*",
            rf"ALTER TABLE {_NAME} MODIFY QUERY (?!.* (PARTITION|PART|(UN)?FREEZE)\b).*",
            rf"ALTER TABLE {_NAME} RESET SETTING \w+( , \w+)*",
        )
    )
)
_ALTER = re.compile(rf"ALTER (?:TEMPORARY )?TABLE {_NAME} (.*)")
_ALTERATIONS = re.compile(
    r"(ADD|DROP|MODIFY|ALTER|RENAME|CLEAR|COMMENT|MATERIALIZE)"
    r" (COLUMN|INDEX|PROJECTION|CONSTRAINT|STATISTICS) .*"
    r"|(MODIFY|REMOVE|MATERIALIZE) (TTL|ORDER BY|SAMPLE BY|SETTING|COMMENT|REFRESH)( .*)?"
    r"|(UPDATE|DELETE|APPLY) .*"
    r"|(DROP|DROP DETACHED|DETACH|ATTACH|REPLACE) (PARTITION|PART) .*"
    rf"|MOVE PARTITION [^.]* TO TABLE {_NAME}{_ENDING}"
    rf"|{_NAME} (=|(\(\) )?\+) .*"  # a further assignment, setting or TTL of the one before
)
_ENGINE = re.compile(r"(?<! BY)(?<! KEY)(?<! TABLE) ENGINE (?:= )?(\S+)")


def is_read(words: Sequence[str]) -> bool:
    pairs = set(pairwise(words))
    return words[0] in _READS and ("INSERT", "INTO") not in pairs and pairs.isdisjoint(_ELSEWHERE)


def stays_in_its_database(words: Sequence[str]) -> bool:
    pairs = list(pairwise(words))
    if ";" in words or not _ELSEWHERE.isdisjoint(pairs):
        return False
    if is_read(words):
        return True
    if words[0] == "WITH":
        words = words[pairs.index(("INSERT", "INTO")) :]
    form = outline_of(words)
    if _REDIRECTS.search(form):
        return False
    if words[0] in ("CREATE", "REPLACE"):
        engines = _ENGINE.findall(re.sub(f"{_QUERY}$", "", form))
        if not all(map(LOCAL_ENGINE.fullmatch, engines)):
            return False
    if _FORMS.fullmatch(form):
        return True
    altered = _ALTER.fullmatch(form)
    return altered is not None and all(map(_ALTERATIONS.fullmatch, altered[1].split(" , ")))


def outline_of(words: Sequence[str]) -> str:
    return outline(map(_marked, words))


def _marked(word: str) -> str:
    if word[0] in '"`\u201c':
        return '"'
    return "'" if word[0] in "'$\u2018" else word
