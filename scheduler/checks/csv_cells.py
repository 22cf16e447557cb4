"""Reading the text of a CSV cell as the type of the column that it meets."""

import json
import re
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from decimal import Decimal

from msgspec import Struct

from scheduler.checks.values import CheckError, kind_of
from scheduler.dialect.values import Untyped, Value

_GROUPING = "[ '\u2019\u00a0\u202f{}]"
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?=[.,]?\d)(?:[1-9]\d{{0,2}}(?:{_GROUPING.format(other)}\d{{3}})+|\d*)"
        rf"(?:[{mark}]\d*)?(?:[eE][+-]?\d{{1,4}})?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]*)(?:[.,][0-9]+)?")
_LOCAL_DATE = re.compile(
    r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})(?:[ T](\d{1,2})(:\d\d.*))?", re.ASCII
)
_THOUSANDS = "the mark may be a decimal point or may separate thousands"
_BOOLEANS = dict.fromkeys(("true", "t", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "f", "no", "n", "0"), False
)


class ColumnFormat(Struct, frozen=True):
    """The way in which a CSV column writes numbers and dates. A field is None if the file does not
    show.
    """

    decimal_mark: str | None = "."
    day_first: bool | None = None
    quotes_all: bool = False


class Cell(Struct, frozen=True, gc=False):
    """Text from a CSV file that has no type yet."""

    text: str
    quoted: bool
    column_format: ColumnFormat
    file: str
    line: int


def decimal_mark_shown(texts: Iterable[str]) -> str | None:
    """The decimal mark, if some of these numbers can be read one way only, and all agree."""
    readings = (
        [m for m in ".," if _NUMBERS[m].fullmatch(t)] for t in texts if "." in t or "," in t
    )
    shown = {marks[0] for marks in readings if len(marks) == 1}
    return shown.pop() if len(shown) == 1 else None


def day_first_shown(texts: Iterable[str]) -> bool | None:
    """Whether dates put the day first, if some of these can be read one way only."""
    dates = [match for match in map(_LOCAL_DATE.fullmatch, texts) if match and len(match[1]) < 3]
    shown = {int(d[1]) > 12 for d in dates if (int(d[1]) > 12) != (int(d[3]) > 12)}
    return shown.pop() if len(shown) == 1 else None


def read_as(cell: Cell, kind: str) -> Value:
    """The cell as a value of this kind. Text that is no such value stays text, and so differs."""
    text = cell.text.strip()
    if not text and cell.column_format.quotes_all and kind not in ("text", "unknown"):
        return None  # such a file has no other way to write null
    match kind:
        case "number" | "integer" | "special":
            return _number(cell)
        case "boolean":
            return _BOOLEANS.get(text.lower(), cell.text)
        case "date" | "timestamp":
            return _iso_date(cell)
        case "time" | "duration" | "uuid" | "bytes":
            return text
        case "list" | "set" | "map" | "node" | "relationship":
            try:
                return json.loads(text, parse_float=Decimal)
            except (ValueError, ArithmeticError, RecursionError):
                return cell.text
        case "unknown":
            guess = as_parameter(cell)
            return guess.guess if isinstance(guess, Untyped) else guess
    return cell.text


def read_strictly(cell: Cell, kind: str) -> Value:
    """As `read_as`, for a database that would store in any column whatever it is given."""
    value = read_as(cell, kind)
    text = cell.text.strip()
    if (
        kind == "integer"
        and re.fullmatch(r"[+-]?\d{1,3}[.,]\d{3}", text)
        and type(value) is not int
    ):
        raise _ambiguous(cell, _THOUSANDS, "write whole numbers with digits alone")
    if kind == "date" and re.fullmatch(r"\d{5}(\.\d+)?", text):
        raise _ambiguous(
            cell, "it may be a spreadsheet's count of days", "write dates as 2026-04-03"
        )
    if not isinstance(value, str) or kind in ("text", "unknown"):
        return value
    if kind == "date" and re.match(r"\d{4}-\d\d-\d\d", value):
        return value
    if kind == "date" and re.fullmatch(r"\d+(\.\d+)?", value):  # a Unix time or a Julian day
        return Decimal(value) if "." in value else int(value)
    if kind != "date" and text.lower() in ("true", "false"):
        return read_as(cell, "boolean")
    message = f"{cell.file}:{cell.line}: {cell.text!r} does not fit its {kind} column"
    raise CheckError(message, "mend the cell, or leave it empty for null")


def as_parameter(cell: Cell) -> Value:
    """The cell as a parameter, whose type only the database may know."""
    text = cell.text.strip()
    if text.lower() in ("true", "false") and not cell.quoted:
        return Untyped(cell.text, text.lower() == "true")
    # A spreadsheet must quote a decimal comma; any other quoted number is meant as text.
    if _is_number(text) and ("," in text or not cell.quoted):
        number = _number(cell)
        if not isinstance(number, str):
            return Untyped(cell.text, number)
    return cell.text if (iso := _iso_date(cell)) == text else Untyped(cell.text, iso)


def _is_number(text: str) -> bool:
    """Text such as 007, 1e5 and 555 123 456 is more often a code than a number."""
    if _PLAIN_NUMBER.fullmatch(text):
        return True
    has_mark = re.search("[.,]", text) and not re.match(r"0\d", text)
    return bool(has_mark or text.startswith("\u2212"))


def reader_for(actual: Sequence[Value], *, loose: bool) -> Callable[[Cell], Value]:
    """Reads cells as the type of a column, which its values show."""
    kinds = {kind_of(value) for value in actual} - {"null", "special"}
    texts = {value for value in actual if isinstance(value, str)}
    if loose and texts and all(re.match(r"\d{4}-\d\d-\d\d", text) for text in texts):
        kinds.add("date")
    kind = min(kinds - {"text"}, default="text")
    numbers = {value for value in actual if texts and kind_of(value) == "number"}

    def read(cell: Cell) -> Value:
        if cell.text in texts and (cell.quoted or kind != "number"):
            return cell.text
        value = read_as(cell, kind)
        if loose and kind == "number" and isinstance(value, str):
            return read_as(cell, "boolean") if cell.text.lower() in ("true", "false") else value
        # A column of mixed types holds this cell as text, if it does not hold it as a number.
        return cell.text if cell.text in texts and value not in numbers else value

    return read


def _number(cell: Cell) -> Value:
    text = cell.text.strip().replace("\u2212", "-")
    readings = {
        Decimal(re.sub(_GROUPING.format(other), "", text).replace(mark, "."))
        for mark, other in (".,", ",.")
        if cell.column_format.decimal_mark in (mark, None) and _NUMBERS[mark].fullmatch(text)
    }
    if len(readings) > 1:
        raise _ambiguous(
            cell,
            _THOUSANDS,
            "leave out thousands separators, and write a fraction with a fourth decimal, as in 1.2340",
        )
    if not readings:
        return cell.text
    number = readings.pop()
    return int(number) if number.as_tuple().exponent == 0 and "e" not in text.lower() else number


def _iso_date(cell: Cell) -> str:
    text = cell.text.strip()
    if not (match := _LOCAL_DATE.fullmatch(text)):
        return text
    first = int(match[1])
    second = int(match[3])
    third = int(match[4])
    if len(match[1]) == 4:
        year = first
        month = second
        day = third
    elif len(match[4]) != 4:
        if match[2] == "." and len(match[4]) != 2:
            return text  # a version number, say
        raise _ambiguous(cell, "the century is missing", "write dates as 2026-04-03")
    elif _is_day_first(cell, first, second, match[2]):
        year = third
        month = second
        day = first
    else:
        year = third
        month = first
        day = second
    try:
        clock = f" {int(match[5]):02d}{match[6]}" if match[5] else ""
        return date(year, month, day).isoformat() + clock
    except ValueError:
        return text


def _is_day_first(cell: Cell, first: int, second: int, separator: str) -> bool:
    if cell.column_format.day_first is not None:
        return cell.column_format.day_first
    # Nobody writes month.day.year.
    if first > 12 or second > 12 or first == second or separator == ".":
        return second <= 12
    raise _ambiguous(
        cell, "either the day or the month may come first", "write dates as 2026-04-03"
    )


def _ambiguous(cell: Cell, why: str, hint: str) -> CheckError:
    return CheckError(f"{cell.file}:{cell.line}: {cell.text!r} is ambiguous: {why}", hint)
