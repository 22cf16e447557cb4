"""Turns the server's errors into the contract's."""

import re
import warnings

from neo4j.exceptions import GqlError, Neo4jError

from dialects.neo4j.syntax import CypherSyntax
from scheduler.dialect import DatabaseError, QueryError, TransactionEndedError, UnsupportedError

WAY_OUT = (
    'move it to the database\'s `init`, or use @strategy("reset") on a server that schedctl starts,'
    ' or @strategy("none") with a teardown'
)

# Somebody or something other than the query has ended it, so it must not satisfy `fails`.
_STOPPED = re.compile(
    r"Neo\.\w+\.Transaction\.(?:Terminated|TransactionTimedOut\w*|LockClientStopped|Interrupted"
    r"|TransactionMarkedAsFailed|LockAcquisitionTimeout)"
)
# Nor must these, which the query would not get outside the transaction of its test.
_ONLY_IN_A_TRANSACTION = (
    "Neo.ClientError.Transaction.ForbiddenDueToTransactionType",
    "Neo.DatabaseError.Transaction.TransactionStartFailed",
)
# What the server or driver gives an error that has no status of its own.
_NO_STATUS = "50N42"
# A line of the query, and under it a mark at the fault.
_ECHO = re.compile(r"\n[^\n]*\n *\^+ *(?=\n|$)")


class CypherError(QueryError):
    """A rejected statement. `other_codes` has its GQL status, and those of its causes."""

    other_codes: tuple[str, ...] = ()


def translated(error: Neo4jError, query: str, tag: str, *, in_transaction: bool) -> DatabaseError:
    """`tag` is what may have been sent after the query."""
    code = error.code or ""
    message = (error.message or "").replace(tag, "").strip()
    said = _without_echo(message, query, code)
    if _STOPPED.fullmatch(code):
        return TransactionEndedError(f"the server has stopped the query: {said}", code=code)
    if in_transaction and code in _ONLY_IN_A_TRANSACTION:
        reason = f"this cannot run in a test's transaction: {said}"
        return UnsupportedError(reason, code=code, hint=WAY_OUT)
    rejection = CypherError(said, code=code, position=_position(message, query))
    rejection.other_codes = _statuses(error)
    return rejection


def _statuses(error: BaseException | None) -> tuple[str, ...]:
    statuses = []
    with warnings.catch_warnings(action="ignore"):  # version 5 of the driver calls them a preview
        while isinstance(error, GqlError):
            statuses.append(error.gql_status)
            error = error.__cause__
    return tuple(status for status in statuses if status != _NO_STATUS)


def _without_echo(message: str, query: str, code: str) -> str:
    """`fails matching` searches the message. In an echo it would find what the query itself says."""
    message = _ECHO.sub("", message)
    if query:
        message = message.replace(query, "...")
    if code.endswith(".SyntaxError"):
        for token in CypherSyntax().tokens(query):
            if token.text[0] in "'\"" and len(token.text) > 2:
                message = message.replace(token.text, "'...'")
    return message


def _position(message: str, query: str) -> int | None:
    """Java counts in units of UTF-16, of which an emoji has two."""
    found = re.search(r"\(offset: (\d+)\)", message)
    if found is None:
        return None
    before = query.encode("utf-16-le", "surrogatepass")[: 2 * int(found[1])]
    return len(before.decode("utf-16-le", "replace"))
