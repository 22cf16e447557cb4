"""Makes up readable values. No two rows get the same, and neither do two columns of one type."""

import json
import re
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

from scheduler.dialect.values import Value
from scheduler.events.jsonl import to_json
from scheduler.workflows.search.catalogue import Column, Table
from scheduler.workflows.search.value_types import ValueType, type_named

ROWS = 3
# The row that a test is about, and the numbers of values that are in no row.
FOCUS = 1
NEW = ROWS
ABSENT = 8

# Long before any test is run, and long after: a test of `due < now()` must not change its verdict.
_FIRST_DAY = date(2020, 1, 6)
FAR_FUTURE = datetime(2100, 1, 1, 12, tzinfo=UTC)

# Each column sorts the rows in another order, so that ordering by the wrong one shows.
_ORDERS = ((0, 1, 2), (2, 0, 1), (1, 2, 0), (2, 1, 0), (0, 2, 1), (1, 0, 2))
_TRUTHS = ((1, 1, 0), (0, 1, 1), (1, 0, 1), (0, 1, 0), (0, 0, 1), (1, 0, 0))
_TIME_NAME = re.compile(r"(?i)(_at|_on|_time|timestamp|date)$|(?-i:[a-z]At)$")
_TEXT_BY_NAME = {
    r"e_?mail": "{name}{n}@example.com",
    r"(url|uri|link|website)$": "https://example.com/{name}/{n}",
    r"phone|mobile": "+1202555{n:04}",
    r"(^|_)ip($|_)": "192.0.2.{byte}",
    r"slug|code|key|token|login|user_?name|handle|path|(^|_)id$": "{name}-{n}",
}
_OTHER_BY_TYPE = {
    r"interval": "P{small}D",
    r"inet|cidr|ipv4": "192.0.2.{byte}",
    r"ipv6": "2001:db8::{byte}",
    r"macaddr": "02:00:00:00:00:{byte:02x}",
    r"(int|num).*multirange": "{{[{n},{next})}}",
    r"(int|num).*range": "[{n},{next})",
    r".*multirange": "{{[{day},{next_day})}}",
    r".*range": "[{day},{next_day})",
    r"point": "({small},{byte})",
    r"geo": "POINT({small} {small})",
    r"xml": "<n>{n}</n>",
}


def made_up(column: Column, row: int) -> Value:
    """The value of a column in a row, counted from 0. Keys to other tables are not its business."""
    item = _item(column, row)
    return [item] if column.type.is_list else item


def of_type(value_type: ValueType, name: str, row: int) -> Value:
    """For a parameter that belongs to no column."""
    table = Table((name,), 0)
    column = table.columns[name] = Column(table, name, value_type, False, "", is_computed=False)
    return made_up(column, row)


def holds_time(column: Column) -> bool:
    """Also as text or as seconds since 1970, as is usual in SQLite."""
    kind = column.type.kind
    is_named_so = kind in ("text", "integer") and _TIME_NAME.search(column.name) is not None
    return kind in ("date", "timestamp") or (is_named_so and not column.type.choices)


def as_time(column: Column, moment: datetime) -> Value:
    if column.type.kind in ("integer", "decimal"):
        return int(moment.timestamp())
    is_day = column.type.kind == "date" or (
        column.type.kind == "text" and column.name.endswith(("_on", "date"))
    )
    return f"{moment:%Y-%m-%d}" if is_day else f"{moment:%Y-%m-%d %H:%M:%S}"


def json_text(value: Value) -> str:
    return to_json(value).decode().strip()


def json_value(value: Value) -> Value:
    """What a text holds, if that is JSON."""
    try:
        return json.loads(value, parse_float=Decimal) if isinstance(value, str) else value
    except ValueError:
        return value


def beside(value: Value, step: int) -> Value:
    """The next number, day or text above or below a value. None if it has no neighbours."""
    if isinstance(value, int | Decimal) and not isinstance(value, bool):
        return value + step
    if not isinstance(value, str):
        return None
    try:
        return f"{date.fromisoformat(value[:10]) + timedelta(days=step)}{value[10:]}"
    except (ValueError, OverflowError):
        return f"{value}z" if step > 0 else value[:-1]


def _item(column: Column, row: int) -> Value:
    value_type = column.type
    table = column.table
    number = 10 * (table.number + 1) + row + 1
    alike = [each for each in table.columns.values() if each.type.kind == value_type.kind]
    place = alike.index(column)
    rank = _ORDERS[place % len(_ORDERS)][row] if row < ROWS else row
    if value_type.choices:
        return value_type.choices[(row - FOCUS + place) % len(value_type.choices)]
    if holds_time(column):
        times = [each for each in table.columns.values() if holds_time(each)]
        day = _FIRST_DAY + timedelta(days=35 * times.index(column) + 3 * rank)
        return as_time(column, datetime.combine(day, time(8 + (table.number + row) % 12), UTC))
    match value_type.kind:
        case "integer" if column.is_counter or (column.is_id and not place):
            return number
        case "integer" | "decimal":
            return _number(value_type, place + table.number % 9, rank)
        case "boolean":
            return bool(_TRUTHS[place % len(_TRUTHS)][row % ROWS])
        case "uuid":
            return f"00000000-0000-4000-8000-{place:06}{number:06}"
        case "time":
            return f"{(8 + 3 * place + rank) % 24:02}:{place % 60:02}:00"
        case "json":
            return _document(column, number)
        case "bytes":
            size = value_type.sizes[0] if value_type.name.startswith("binary(") else 3
            # Digits, so that a parameter can give them as text.
            return "\\x" + str(1000 * place + number).zfill(size)[-size:].encode().hex()
        case "other":
            return _other(value_type, number + 1000 * place, place + rank + 1)
    return (
        json_text(_document(column, number)) if value_type.name == "json" else _text(column, number)
    )


def _number(value_type: ValueType, place: int, rank: int) -> Value:
    """Columns rise along a row, for checks such as `high > low`. None ends like an id."""
    whole = 100 * (place % 99 + 1) + 10 * rank
    if value_type.kind == "integer":
        is_tiny = re.match(r"u?tinyint|uint8", value_type.name)
        return 10 * (place % 9 + 1) + rank if is_tiny else whole
    digits, scale = (*value_type.sizes, 0, 0)[:2]
    if digits and whole >= 10 ** (digits - scale):
        whole = (place + rank) % 10 ** max(digits - scale, 0)
    return whole if digits and not scale else whole + Decimal("0.5")


def _document(column: Column, number: int) -> Value:
    return [number] if column.default.startswith("'[") else {column.name: number}


def _text(column: Column, number: int) -> str:
    name = column.table.name if column.name.lower() == "id" else column.name
    forms = (form for pattern, form in _TEXT_BY_NAME.items() if re.search(pattern, column.name))
    text = next(forms, "{name} {n}").format(name=name, n=number, byte=number % 250)
    length = column.type.sizes[0] if column.type.sizes else 0
    if length and len(text) > length:
        digits = str(number)[-length:]
        text = re.sub(r"\W", "", name)[: length - len(digits)] + digits
    # A char(n) would come back padded.
    is_fixed = re.match(r"(char|character|bpchar|fixedstring)\(", column.type.name)
    return text.ljust(length, "x") if is_fixed and length < 100 else text


def _other(value_type: ValueType, number: int, small: int) -> Value:
    size = value_type.sizes[0] if value_type.sizes else 1
    if "vec" in value_type.name:
        return [small, *[1] * ((size if value_type.sizes else 3) - 1)]
    if value_type.name.startswith("bit"):
        return f"{small % 2**size:0{size}b}"
    if value_type.name.startswith("struct("):
        fields = re.findall(r'[(,]\s*"?(\w+)"? (\w+(?:\[\])?)', value_type.name)
        return {name: of_type(type_named(kind), name, small % ROWS) for name, kind in fields}
    if value_type.name.startswith("year"):
        return 2000 + small
    day = _FIRST_DAY + timedelta(days=small)
    forms = (form for pattern, form in _OTHER_BY_TYPE.items() if re.match(pattern, value_type.name))
    return next(forms, "{{}}").format(
        n=number,
        next=number + 1,
        small=small,
        byte=number % 250,
        day=day,
        next_day=day + timedelta(days=1),
    )
