"""Trino's errors as the contract's. Only the user's own can meet `fails`."""

import re

from trino.exceptions import TrinoQueryError

from scheduler.dialect import DatabaseError, QueryError, Target, UnsupportedError

_PLACE = re.compile(r"line \d+:\d+: ")
_TEXT = re.compile(r"'[^']*+(?:''[^']*+)*'")
# Trino counts these as the user's, though they say nothing about the statement.
_STOPPED = (
    "USER_CANCELED",
    "ADMINISTRATIVELY_KILLED",
    "ADMINISTRATIVELY_PREEMPTED",
    "ABANDONED_QUERY",
)
_IN_SCRATCH = "this runs in a scratch schema, which holds only what `init` and the setups have made"


def translated(error: TrinoQueryError, sent: str, target: Target) -> DatabaseError:
    """Its `position` is in the text that was sent."""
    code = error.error_name or ""
    message = error.message
    if code == "QUERY_TEXT_TOO_LARGE":
        hint = "parameters count too: pass less, or raise the server's query.max-length"
        return UnsupportedError(message, code=code, hint=hint)
    if error.error_type != "USER_ERROR" or code in _STOPPED:
        return DatabaseError(message, code=code)
    position = None
    if error.error_location:
        line, column = error.error_location
        position = sum(len(each) + 1 for each in sent.split("\n")[: line - 1]) + column - 1
    if place := _PLACE.match(message):
        message = message[place.end() :]
        if code != "INVALID_LITERAL" and not code.endswith("_NOT_FOUND"):
            message = _without_texts_of(sent, message)
    hint = _IN_SCRATCH if target.owned and code == "TABLE_NOT_FOUND" else ""
    return QueryError(message, code=code, hint=hint, position=position)


def _without_texts_of(query: str, message: str) -> str:
    """A complaint may quote an expression, in which `fails matching` would find the query's words."""
    for text in set(_TEXT.findall(query)):
        if re.search(r"\w", text):
            message = message.replace(text, "'...'")
    return message
