"""Moves the clock that a query reads, to see what in its result depends on the day that it is run."""

import re

from scheduler.dialect import Dialect
from scheduler.spans import Edit
from scheduler.suites.model import Query
from scheduler.workflows.sql_parsing import edited_query

# Three years and a bit, so that the day of the week, the month and the year all change.
_DAYS = 1131
_SECONDS = _DAYS * 86_400 + 3_661

_READING = re.compile(
    r"""(?ix) (?<![\w.])(?:pg_catalog\.)?
        (?: (?P<day> current_date\b(?:\(\))? | (?:curdate|today|utc_date)\(\) )
          | (?:current_timestamp|localtimestamp)\b(?:\(\d?\))?
          | (?:now|sysdate|utc_timestamp|(?:clock|statement|transaction)_timestamp)\(\d?\)
          | (?P<bare> (?:unixepoch|julianday|datetime|date|unix_timestamp)\( ) \) )
      | (?P<text> 'now' )"""
)
_OTHER_READING = re.compile(r"(?i)\b(age|current_time|localtime|timeofday)\b")


def reads_clock(text: str) -> bool:
    return bool(_READING.search(text) or _OTHER_READING.search(text))


def with_later_clock(query: Query, dialect: Dialect) -> Query | None:
    """None if it reads no clock that can be moved."""
    starts = {token.start for token in dialect.syntax.tokens(query.text)}
    edits = [
        Edit(*found.span(), _later(found, is_sqlite=dialect.name == "sqlite"))
        for found in _READING.finditer(query.text)
        if found.start() in starts
    ]
    return edited_query(query, edits, dialect) if edits else None


def _later(found: re.Match[str], *, is_sqlite: bool) -> str:
    if is_sqlite:
        now = f"datetime('now', '+{_SECONDS} seconds')"
    else:
        clock = "CURRENT_TIMESTAMP" if found["text"] or found["bare"] else found[0]
        unit = f"'{_DAYS}' DAY" if found["day"] else f"'{_SECONDS}' SECOND"
        now = f"({clock} + INTERVAL {unit})"
    if found["bare"]:
        return f"{found['bare']}{now})"
    if found["day"]:
        return f"date({now})" if is_sqlite else f"CAST({now} AS DATE)"
    return now
