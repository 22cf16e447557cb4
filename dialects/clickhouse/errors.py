"""The driver's errors as the contract's, with messages that do not repeat the query.

`fails matching` searches the message. In an echo it would find whatever the query itself says.
"""

import re

from clickhouse_connect.driver.exceptions import ProgrammingError

from scheduler.dialect import (
    ConnectionLostError,
    DatabaseError,
    QueryError,
    ResultTooLargeError,
    Target,
    TooManyRowsError,
    UnreachableError,
    UnsupportedError,
)

_REPLY = re.compile(
    r"(?s)server response: (?:Code: (?P<number>-?\d+)\. (?:DB::\w*Exception: )?)?(?P<text>.*)"
    r" \(for url "
)
_NAMED = re.compile(r"(?s)(.*?)\.? \(([A-Z][A-Z_0-9]*)?\)(?: \(version [^()]*(?:\(.*\))?\))?\s*")
_ECHO = re.compile(
    r"(?s)(?:[.:,] |(?<=\?) )(?:In scope|In query|[Ww]hile (?:executing|processing))\b.*"
    r"| (?:in scope|in query:?|while processing(?: query)?:?) '?(?:SELECT|WITH)\b.*"
    r"|(?:(?<=failed at position )(\d+)| here: | before: ).*"
)
# A text among the arguments or aliases of an expression that the message quotes.
_QUOTED_TEXT = re.compile(r"(?<=[(\[ ])'((?:[^'\\]|\\.)+)'(?=[,)\]]| AS |$)")
_THROWN = "FUNCTION_THROW_IF_VALUE_IS_NON_ZERO"
_IN_SCRATCH = (
    "this runs in a scratch database, which has a name of its own: in migrations and queries,"
    " name tables without their database, and leave out CREATE DATABASE and USE"
)


def unreachable(error: Exception) -> UnreachableError:
    if (said := _said(error)) is None:
        return UnreachableError("it does not answer as ClickHouse's HTTP interface does")
    message, code = said
    return UnreachableError(message.partition("\n")[0], code=code)


def translated(error: Exception, query: str, target: Target) -> DatabaseError:
    if (said := _said(error)) is None:
        if isinstance(error, ProgrammingError):
            return UnsupportedError(f"the driver cannot send this: {error}")
        return ConnectionLostError("the connection was lost, or the server's reply was not its own")
    whole, code = said
    if whole.startswith("Limit for result exceeded, max bytes"):
        return ResultTooLargeError(target.max_bytes)
    if whole.startswith("Limit for result exceeded"):
        return TooManyRowsError(target.max_rows)
    message = _without_echo(whole, query, code)
    return QueryError(message, code=code, hint=_hint(whole, code, target))


def _said(error: Exception) -> tuple[str, str] | None:
    """The message and the code's name, or else its number, if the error is the server's own."""
    if (reply := _REPLY.search(str(error))) is None:
        return None
    number = reply["number"] or getattr(error, "code", None)
    if number is None:
        return None
    if named := _NAMED.fullmatch(reply["text"]):
        return named[1], named[2] or str(number)
    return reply["text"], str(number)


def _without_echo(whole: str, query: str, code: str) -> str:
    if code == _THROWN:  # the user's own words, which may be any
        return re.split(r": (?:while executing '|In scope )", whole, maxsplit=1)[0]
    message = _ECHO.sub(lambda echo: echo[1] or "", whole, count=1)
    if code == "VIOLATED_CONSTRAINT":  # it quotes the constraint and the row, not the query
        return message
    return _QUOTED_TEXT.sub(lambda text: "'...'" if text[0] in query else text[0], message)


def _hint(whole: str, code: str, target: Target) -> str:
    if target.owned and code in ("UNKNOWN_TABLE", "UNKNOWN_DATABASE", "DATABASE_ALREADY_EXISTS"):
        return _IN_SCRATCH
    if code == "FUNCTION_ALREADY_EXISTS":
        return "a function belongs to the whole server, so write CREATE OR REPLACE FUNCTION"
    if code == "SYNTAX_ERROR" and (rest := re.search(r"(?s)failed at position \d+ (.*)", whole)):
        return f"it stopped at {rest[1][:200]}"
    return ""
