"""Tells which database some SQL is for, from the names of its folders and from its own words."""

import re
from collections.abc import Iterable
from pathlib import PurePath

_IN_A_PATH = {
    "postgres": r"postgres(ql)?|pg|pgsql|supabase",
    "mysql": r"mysql|mariadb",
    "sqlite": r"sqlite3?",
    "duckdb": r"duckdb",
    "clickhouse": r"clickhouse",
}
# What only one of them takes, the surest first.
_IN_THE_TEXT = (
    ("clickhouse", r"ENGINE\s*=\s*\w*MergeTree|\bLowCardinality\("),
    ("mysql", r"\bAUTO_INCREMENT\b|\bENGINE\s*=|\bON\s+DUPLICATE\s+KEY\b|\bDEFAULT\s+CHARSET\b"),
    ("sqlite", r"\bAUTOINCREMENT\b|\bWITHOUT\s+ROWID\b|\bPRAGMA\s+foreign_keys\b|\bfts[345]\("),
    ("duckdb", r"\b(HUGEINT|UBIGINT|CREATE\s+MACRO|read_csv\w*|read_parquet)\b"),
    (
        "postgres",
        r"\b(big|small)?serial\b(?!\s+(text|varchar|char|int))|\bjsonb\b(?!\()|\btimestamptz\b|\$\w*\$"
        r"|\bAS\s+IDENTITY\b|\bCREATE\s+(EXTENSION|TYPE|SEQUENCE|SCHEMA|POLICY|DOMAIN)\b|\bpg_catalog\b"
        r"|\bilike\b|[\w)']::\w|\bCONCURRENTLY\b|\bPARTITION\s+OF\b|\bWITH\s+TIME\s+ZONE\b|\w\[\]",
    ),
    ("mysql", r"\w\s+(ENUM\s*\(|(TINY|MEDIUM|LONG)TEXT\b)|\bON\s+UPDATE\s+CURRENT_TIMESTAMP"),
    ("sqlite", r"\b(strftime|unixepoch|julianday)\(|\bINSERT\s+OR\s"),
    ("postgres", r"\bnow\(\)|\$1\b|\bgen_random_uuid\(|\bADD\s+CONSTRAINT\b|\bALTER\s+COLUMN\b"),
)
_COMMENT_OR_TEXT = re.compile(r"--.*|'[^']*'|(?s:/\*.*?\*/)")


def dialect_in_path(path: PurePath) -> str:
    """As `db/mysql/1.sql` and `schema.pg.sql` name one. Empty if it names none."""
    if path.suffix.lower() in (".cypher", ".cql"):
        return "neo4j"
    for word in reversed(
        re.findall(r"[a-z0-9]+", "/".join([*path.parts[:-1], *path.suffixes]).lower())
    ):
        for name, pattern in _IN_A_PATH.items():
            if re.fullmatch(pattern, word):
                return name
    return ""


def dialect_in_text(texts: Iterable[str]) -> str:
    """Empty if it could be any."""
    code = [_COMMENT_OR_TEXT.sub("''", text) for text in texts]
    for name, pattern in _IN_THE_TEXT:
        if any(re.search(pattern, each, re.IGNORECASE) for each in code):
            return name
    return ""
