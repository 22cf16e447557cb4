"""Values as Trino's SQL writes them.

A parameter is written into its statement. The protocol has no other way to send one: the client's
own binding is `EXECUTE IMMEDIATE ... USING` such literals, in which `DATE $day` would not work.
"""

from collections.abc import Mapping
from datetime import date, datetime, time
from decimal import Decimal
from uuid import UUID

from dialects._json import faithful_json
from dialects._literals import nanotime_text
from scheduler.dialect import Duration, Nanotime, Statement, UnsupportedError, Untyped, Value

_DECIMAL_DIGITS = 38


class Filled:
    """A statement with literals in place of its parameters."""

    def __init__(self, statement: Statement, parameters: Mapping[str, Value]) -> None:
        self._placeholders = statement.placeholders
        # Without the spaces, `1-$n` could open a comment, and `X$v` be a binary literal.
        self._literals = [f" {literal(parameters[each.name])} " for each in self._placeholders]
        pieces = []
        done = 0
        for (_, start, end), written in zip(self._placeholders, self._literals, strict=True):
            pieces += [statement.text[done:start], written]
            done = end
        self.text = "".join(pieces) + statement.text[done:]

    def as_written(self, position: int) -> int:
        """Where a place in `text` is in the statement."""
        for (_, start, end), written in zip(self._placeholders, self._literals, strict=True):
            if position < start + len(written):
                return min(position, start)
            position -= len(written) - (end - start)
        return position


def literal(value: Value) -> str:
    match value:
        case None:
            return "NULL"
        case Untyped():
            return literal(value.guess)
        case bool():
            return "true" if value else "false"
        case int():
            return str(value)
        case float() | Decimal():
            return _fraction(value)
        case str():
            return _text(value)
        case bytes():
            return f"X'{value.hex()}'"
        case list():
            return f"ARRAY[{', '.join(map(literal, value))}]"
        case dict():
            return json_literal(value)
        case UUID():
            return f"UUID '{value}'"
        case date() | time() | Nanotime():
            return _moment(value)
        case Duration(months=months, seconds=0) if months:
            return f"INTERVAL '{months}' MONTH"
        case Duration(months=0, seconds=seconds) if seconds == round(seconds, 3):
            return f"INTERVAL '{seconds:.3f}' SECOND"
    raise UnsupportedError(f"Trino has no type for {value}", hint="pass it as text")


def json_literal(value: Value) -> str:
    return f"JSON {_text(faithful_json(value))}"


def _text(value: str) -> str:
    try:
        value.encode()
    except UnicodeEncodeError:
        raise UnsupportedError("this text is not Unicode", hint="pass it as bytes") from None
    return "'" + value.replace("'", "''") + "'"


def _fraction(value: float | Decimal) -> str:
    """With an exponent it is a double, and otherwise a decimal."""
    exact = Decimal(str(value))
    if exact.is_nan():
        return "nan()"
    if exact.is_infinite():
        return "-infinity()" if exact < 0 else "infinity()"
    exponent = int(exact.as_tuple().exponent)
    if isinstance(value, float) or not -_DECIMAL_DIGITS <= exponent <= 0:
        return f"{exact:E}"
    return f"{exact:f}" if exponent else f"DECIMAL '{exact}'"


def _moment(value: date | time | Nanotime) -> str:
    plain = value.value if isinstance(value, Nanotime) else value
    text = nanotime_text(value) if isinstance(value, Nanotime) else str(value)
    if isinstance(plain, datetime):
        return f"TIMESTAMP '{text}'"
    return f"DATE '{text}'" if isinstance(plain, date) else f"TIME '{text}'"
