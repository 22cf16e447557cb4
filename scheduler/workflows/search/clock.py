"""Finds what in a result depends on the day that it is run: by moving the clock, or from the query's text."""

import re
from collections.abc import Callable, Iterator, Sequence

from sqlglot import exp

from scheduler.dialect import Dialect
from scheduler.spans import Edit
from scheduler.suites.model import Query
from scheduler.workflows.sql_parsing import edited_query

# From three years on to ten. Each is another day of the week, of the month and of the year, at another hour.
_SHIFTS = [(1131 + 400 * step) * 86_400 + 3_661 + 12_307 * step for step in range(7)]

_READING = re.compile(
    r"""(?ix) (?<![\w.])(?:pg_catalog\.)?
        (?: (?P<day> current_date\b(?:\(\))? | (?:curdate|today|yesterday|utc_date)\(\) )
          | (?:current_timestamp|localtimestamp)\b(?:\(\d?\))?
          | (?:now|now64|sysdate|utc_timestamp|(?:clock|statement|transaction)_timestamp)\(\d?\)
          | (?P<bare> (?:unixepoch|julianday|datetime|date|unix_timestamp)\( ) \) )
      | (?P<text> 'now' )"""
)
# These cannot be moved. SQLite's 'localtime' is the machine's time zone, which is no steadier.
_OTHER_READING = re.compile(
    r"""(?ix) \b(?: current_time | localtime | timeofday | curtime | utc_time )\b
      | \b(?: age | strftime | time_to_str )\( (?: [^(),] | \([^()]*\) )* \)
      | \b(?: time | timestamp | localdatetime )\(\) | '(?: today | tomorrow | yesterday )'"""
)


def reads_clock(text: str) -> bool:
    return bool(_READING.search(text)) or reads_fixed_clock(text)


def reads_fixed_clock(text: str) -> bool:
    """In a way that `with_later_clocks` leaves alone."""
    return _OTHER_READING.search(text) is not None


def with_later_clocks(query: Query, dialect: Dialect) -> Iterator[Query]:
    """The query as it would run on several days to come. None if it reads no clock that can be moved."""
    starts = {token.start for token in dialect.syntax.tokens(query.text)}
    readings = [found for found in _READING.finditer(query.text) if found.start() in starts]
    for seconds in _SHIFTS if readings and dialect.syntax.is_sql else ():
        edits = [Edit(*found.span(), _later(found, seconds, dialect)) for found in readings]
        yield edited_query(query, edits, dialect)


def _later(found: re.Match[str], seconds: int, dialect: Dialect) -> str:
    is_sqlite = dialect.name == "sqlite"
    if is_sqlite:
        now = f"datetime('now', '+{seconds} seconds')"
    else:
        clock = "CURRENT_TIMESTAMP" if found["text"] or found["bare"] else found[0]
        unit = f"'{seconds // 86_400}' DAY" if found["day"] else f"'{seconds}' SECOND"
        now = f"({clock} + INTERVAL {unit})"
    if found["bare"]:
        return f"{found['bare']}{now})"
    if found["day"]:
        return f"date({now})" if is_sqlite else f"CAST({now} AS DATE)"
    return now


def timed_columns(
    columns: Sequence[str],
    trees: Sequence[exp.Expr],
    is_timed: Callable[[exp.Expr, exp.Expr], bool],
) -> set[int]:
    """The places in a result of what a timed item of a select list flows into, by way of names.

    The first tree is the query's, and the others its views'. `is_timed` gets an item and its tree.
    """
    items = [
        (item, tree)
        for tree in trees
        for node in tree.find_all(exp.Select, exp.Returning)
        for item in node.expressions
    ]
    timed = [item for item, tree in items if is_timed(item, tree)]
    names: set[str] = set()
    while new := {item.alias_or_name.lower() for item in timed} - names:
        names |= new
        timed += [
            item
            for item, _ in items
            if any(each.name.lower() in new for each in item.find_all(exp.Column))
        ]
    places = {place for place, name in enumerate(columns) if name.lower() in names}
    own = (trees[0].args.get("returning") or trees[0]).expressions
    if len(own) == len(columns):
        places |= {place for place, item in enumerate(own) if any(item is each for each in timed)}
    return places
