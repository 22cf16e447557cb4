"""The values of a `load`: each as SQL of its column's type, and whether it came back unchanged."""

import json
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

from dialects._json import faithful_json
from dialects._literals import is_held_by_float
from dialects._times import moment
from dialects.duckdb.literals import Literals, quoted
from scheduler.dialect import Duration, Nanotime, Untyped, Value

_BITS = {"TINYINT": 8, "SMALLINT": 16, "INTEGER": 32, "BIGINT": 64, "HUGEINT": 128}
_INTEGERS = {
    **{name: range(-(2 ** (bits - 1)), 2 ** (bits - 1)) for name, bits in _BITS.items()},
    **{f"U{name}": range(2**bits) for name, bits in _BITS.items()},
}
_NESTED = ("list", "array", "struct", "map", "tuple")
_HEX = re.compile(r"\\x(?:[0-9a-fA-F]{2})*")
_SPECIALS = ("nan", "infinity", "-infinity")
_ISO_DURATION = re.compile(
    r"P(?=.)(?:(-?\d{1,9})Y)?(?:(-?\d{1,9})M)?(?:(-?\d{1,9})W)?(?:(-?\d{1,9})D)?"
    r"(?:T(?=.)(?:(-?\d{1,12})H)?(?:(-?\d{1,12})M)?(?:(-?\d{1,15}(?:\.\d{1,9})?)S)?)?"
)


def surely_fits(value: Value, type_name: str) -> bool:
    """Whether there is no need to ask the database."""
    if type(value) is int:
        return value in _INTEGERS.get(type_name, ())
    return value is None or (type(value), type_name) in ((str, "VARCHAR"), (bool, "BOOLEAN"))


def meant(value: Value, kind: Any) -> Value:
    """What text stands for in a column of this type, since a CSV file has nothing but text."""
    if isinstance(value, Untyped):
        value = value.text if str(kind) == "VARCHAR" else value.guess
    is_nested = kind.id in _NESTED or str(kind) == "JSON"
    if is_nested and isinstance(value, str) and value.lstrip().startswith(("[", "{")):
        with suppress(ValueError, ArithmeticError, RecursionError):
            return json.loads(value, parse_float=Decimal)
    return value


def as_text(value: Value, kind: Any) -> str | None:
    """Text that the column reads as this value, if there is such. It is the fastest to send."""
    if kind.id in (*_NESTED, "variant", "union") or str(kind) == "JSON":
        return None
    scalar = _scalar(value, kind.id)
    return scalar if isinstance(scalar, str) else None


def expression(value: Value, kind: Any, literals: Literals) -> str:
    """SQL of the given type, which is null if the value is none of that type."""
    if value is None:
        return f"CAST(NULL AS {kind})"
    return f"TRY_CAST({_source(value, kind, literals)} AS {kind})"


def _source(value: Value, kind: Any, literals: Literals) -> str:
    """Each part is cast by itself. As one literal, `[1, true]` would become `[1, 1]` on the way."""

    def part(item: Value, child: Any) -> str:
        return expression(item, child, literals)

    if str(kind) == "JSON":
        return literals.of(faithful_json(value))
    children = [child for _, child in kind.children] if kind.id in _NESTED else []
    match value, kind.id:
        case list() | tuple(), "list" | "array" | "variant":
            items = (part(item, children[0] if children else kind) for item in value)
            return f"[{', '.join(items)}]"
        case list() | tuple(), "tuple" if len(value) == len(children):
            return f"row({', '.join(map(part, value, children))})"
        case dict(), "struct":
            fields = (f"{quoted(n)}: {part(value.get(n), child)}" for n, child in kind.children)
            return f"{{{', '.join(fields)}}}"
        case dict(), "map":
            keys = (f"CAST({literals.of(key)} AS {children[0]})" for key in value)
            items = (part(item, children[1]) for item in value.values())
            return f"map([{', '.join(keys)}], [{', '.join(items)}])"
        case dict(), "variant" if value:
            return f"{{{', '.join(f'{quoted(k)}: {part(v, kind)}' for k, v in value.items())}}}"
        case dict(), "variant":
            return "CAST('{}' AS JSON)"
        case _, "variant" | "union":
            return literals.of(value)
    return literals.of(_scalar(value, kind.id))


def _scalar(value: Value, type_id: str) -> Value:
    """Numbers go as text, which DuckDB reads straight into any type, with no double between."""
    if isinstance(value, str) and type_id == "blob" and _HEX.fullmatch(value):
        return bytes.fromhex(value[2:])
    if isinstance(value, str) and type_id == "interval":
        return _duration(value) or value
    if isinstance(value, int | float | Decimal) and not isinstance(value, bool):
        number = _exact(value)
        return f"{number:f}" if abs(number.adjusted()) < 5000 else str(number)
    return value


def is_same(given: Value, read: Value, kind: Any) -> bool:
    """Whether what a column of this type gives back is the value that it was given."""
    if isinstance(given, str) and read is not None:
        # These have spellings of their own, which DuckDB reads without loss.
        if kind.id == "geometry":
            return True
        if kind.id == "interval" and not _duration(given):
            return not re.search(r"\.\d{6}\d*[1-9]", given)
        if kind.id in _NESTED:
            return _bare(given) == _bare(read)
    return _equal(given, read)


def _bare(value: Value) -> str:
    """A list or map as DuckDB prints it, without the quotes and spaces that it may leave out."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{_bare(k)}:{_bare(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_bare, value))}]"
    text = "null" if value is None else str(value).lower().replace("=", ":")
    return re.sub(r"""['"\s]|\.0+\b""", "", text)


def _equal(given: Value, read: Value) -> bool:
    match read:
        case list():
            if not isinstance(given, list | tuple) or len(given) != len(read):
                return False
            return all(map(_equal, given, read))
        case dict():
            if not isinstance(given, dict) or given.keys() != read.keys():
                return False
            return all(_equal(given[key], item) for key, item in read.items())
        case None | bool():
            return given is read
        case int() | float() | Decimal():
            return _is_same_number(given, read)
    if type(given) is type(read) and given == read:
        return True
    model = given if isinstance(read, str) else read
    try:
        return not isinstance(model, str) and _key(given, model) == _key(read, model)
    except (ValueError, OverflowError):
        return False


def _is_same_number(given: Value, read: int | float | Decimal) -> bool:
    if isinstance(given, str) and given.lower() in _SPECIALS:
        given = float(given)
    if isinstance(given, bool) or not isinstance(given, int | float | Decimal):
        return False
    if not (_exact(given).is_finite() and _exact(read).is_finite()):
        return str(_exact(given)) == str(_exact(read))
    if isinstance(read, float) and not isinstance(given, float):
        return is_held_by_float(given) and float(given) == read
    return _exact(given) == _exact(read)


def _exact(number: int | float | Decimal) -> Decimal:
    return Decimal(repr(number)) if isinstance(number, float) else Decimal(number)


def _key(value: Value, model: Value) -> object:
    """The same for all spellings of one value of the model's type. No zone means UTC."""
    if isinstance(value, str):
        value = _parsed(value, model.value if isinstance(model, Nanotime) else model)
    match value:
        case Nanotime():
            return _key(value.value, model), value.nanoseconds
        case datetime():
            return value if value.tzinfo else value.replace(tzinfo=UTC)
        case date():
            return datetime.combine(value, time(), UTC)
        case time():
            on_some_day = datetime.combine(date(2000, 1, 2), value, value.tzinfo or UTC)
            return on_some_day.astimezone(UTC).time()
        case timedelta():
            return Duration(0, Decimal(value // timedelta(microseconds=1)).scaleb(-6))
    return value


def _parsed(text: str, model: Value) -> Value:
    match model:
        case UUID():
            return UUID(text)
        case bytes() if _HEX.fullmatch(text):
            return bytes.fromhex(text[2:])
        case Duration() | timedelta():
            return _duration(text) or text
        case date() | time() if not re.search(r"\.\d{9}\d*[1-9]", text):
            return moment(datetime if isinstance(model, date) else time, text)
    return text


def _duration(text: str) -> Duration | None:
    if not (match := _ISO_DURATION.fullmatch(text)):
        return None
    years, months, weeks, days, hours, minutes, seconds = (Decimal(n or 0) for n in match.groups())
    return Duration(
        int(years * 12 + months), ((weeks * 7 + days) * 24 + hours) * 3600 + minutes * 60 + seconds
    )
