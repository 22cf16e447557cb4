"""Values as SQL. The driver would give numbers, lists and maps other types than their literals have."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from decimal import Decimal

from dialects._literals import nanotime_text
from scheduler.dialect import Duration, Nanotime, Statement, UnsupportedError, Untyped, Value

_MOST_DIGITS = 38


class Literals:
    """Writes the values of one statement. Text is never written out: it is bound, from `bound`."""

    def __init__(self) -> None:
        self.bound: list[Value] = []

    def filled(self, statement: Statement, parameters: Mapping[str, Value]) -> str:
        """The text of a statement, with something in the place of each `$name`."""
        written: dict[str, str] = {}
        pieces = []
        position = 0
        for name, start, end in statement.placeholders:
            if name not in written:
                written[name] = self.of(parameters[name])
            pieces += [statement.text[position:start], written[name]]
            position = end
        return "".join([*pieces, statement.text[position:]])

    def of(self, value: Value) -> str:
        match value:
            case Untyped():
                return self.of(value.guess)
            case None:
                return "(NULL)"
            case bool():
                return f"({str(value).upper()})"
            case int():
                return f"({Decimal(value)})"  # str() stops at 4,300 digits
            case Decimal():
                return f"({_decimal(value)})"
            case list() | tuple() if not value or not all(type(item) is str for item in value):
                return f"[{', '.join(map(self.of, value))}]"
            case dict() if value:
                fields = (f"{quoted(key)}: {self.of(item)}" for key, item in value.items())
                return f"({{{', '.join(fields)}}})"
            case Duration():
                return _interval(value)
            case Nanotime():
                return f"CAST({quoted(nanotime_text(value))} AS {_nanotime_type(value)})"
        return self.marker(value)

    def marker(self, value: Value) -> str:
        """Binds the value, whatever it is."""
        self.bound.append(value)
        return f"${len(self.bound)}"


def quoted(text: str) -> str:
    if "\0" in text:
        raise UnsupportedError("a key cannot hold a zero character", hint="rename it")
    return "'" + text.replace("'", "''") + "'"


def _decimal(number: Decimal) -> str:
    exponent = number.as_tuple().exponent
    if not isinstance(exponent, int):
        return f"CAST('{float(number)}' AS DOUBLE)"
    # With an exponent, or with too many digits for a DECIMAL, a literal is a DOUBLE.
    is_long = max(number.adjusted(), 0) + 1 - min(exponent, 0) > _MOST_DIGITS
    if is_long and Decimal(repr(float(number))) != number:
        if exponent == -_MOST_DIGITS and abs(number) < 1:
            return f"CAST('{number:f}' AS DECIMAL(38, 38))"
        if exponent <= 0:
            message = "DuckDB would round a decimal of over 38 digits"
            raise UnsupportedError(message, hint="pass it as text, and cast it")
    if exponent > 0 or is_long:
        return f"{number:E}"
    return f"{number:f}" if exponent else f"{number:f}."


def _interval(duration: Duration) -> str:
    microseconds = duration.seconds * 10**6
    if microseconds != int(microseconds):
        raise UnsupportedError("a DuckDB interval stops at microseconds", hint="round it")
    days, rest = divmod(int(microseconds), timedelta(days=1) // timedelta(microseconds=1))
    return f"(to_months({duration.months}) + to_days({days}) + to_microseconds({rest}))"


def _nanotime_type(moment: Nanotime) -> str:
    if isinstance(moment.value, datetime):
        return "TIMESTAMPTZ_NS" if moment.value.tzinfo else "TIMESTAMP_NS"
    if moment.value.tzinfo:
        raise UnsupportedError("a DuckDB time with a zone stops at microseconds", hint="round it")
    return "TIME_NS"
