"""A scenario's periods and tables, and the rows that take part, checked against their types."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import date, datetime, timedelta
from decimal import Decimal
from pathlib import Path

from msgspec import Struct

from scheduler.checks import temporal
from scheduler.checks.csv_cells import Cell, read_as, read_strictly
from scheduler.checks.display.values import show, to_plain
from scheduler.checks.fields import find_column
from scheduler.checks.row_pairing import ANY
from scheduler.checks.values import CheckError, kind_of
from scheduler.dialect.values import Value
from scheduler.errors import InputError, Problems, did_you_mean
from scheduler.spans import Span
from scheduler.suites.data.files import read_rows
from scheduler.suites.files import Files
from scheduler.suites.scenario.decimals import is_blurred_by_float
from scheduler.text.yaml import YamlNode

TYPES = ("string", "integer", "decimal", "boolean", "date", "timestamp")
SYSTEM = {
    "_row_id": "string",
    "_deleted": "boolean",
    "_created_at": "timestamp",
    "_updated_at": "timestamp",
    "_source_dataset_id": "string",
    "_source_table": "string",
}
# What real files say about a dataset or project, and that bears on no verdict.
NOTES = (
    *("id", "name", "owner", "version", "status", "visibility", "description"),
    *("input_dataset_id", "input_dataset_version", "materialization", "parameters"),
)
_TEMPORAL = {"none": (), "period": ("_period",), "bitemporal": ("_period_from", "_period_to")}
_CELL_KINDS = {"string": "text", "decimal": "number", "timestamp": "date"}

# A row as it was written: its place, and each value with the text that it had in YAML.
Written = tuple[Span, dict[str, YamlNode]]


class Period(Struct, frozen=True):
    """A period of a scenario, such as a month, and the day on which it starts."""

    identifier: str
    start: str


class Table(Struct, frozen=True):
    """A table of a scenario's dataset.

    `columns` maps names to types, temporal ones included. `joins` pairs a source with ours.
    """

    name: str
    alias: str
    mode: str
    columns: dict[str, str]
    required: tuple[str, ...]
    joins: tuple[tuple[str, str], ...]
    at: Span


def read_periods(written: YamlNode, problems: Problems) -> list[Period]:
    periods = []
    for item in written.items():
        item.allow(("identifier", "level", "start_date", "end_date"), problems, harmless=True)
        item.need("level").text()
        start, end = (str(typed(item.need(key), "date")) for key in ("start_date", "end_date"))
        if start > end:
            raise item.error("this period ends before it starts", "swap its dates")
        periods.append(Period(item.need("identifier").text(), start))
    if not periods:
        raise written.error("a scenario needs a period", "add one, with its identifier and dates")
    return periods


def read_tables(dataset: YamlNode, problems: Problems) -> list[Table]:
    """The main table, then the lookups."""
    dataset.allow((*NOTES, "main_table", "lookups"), problems, harmless=True)
    tables = [_table(dataset.need("main_table"), "", (), problems)]
    for lookup in dataset.get("lookups").items():
        lookup.allow(("alias", "target", "join_conditions"), problems)
        target = lookup.need("target")
        conditions = lookup.get("join_conditions").items()
        target.get("type").choice(("table",), "table")
        pairs = [c.allow(("source_column", "target_column"), problems) for c in conditions]
        joins = tuple(
            (c.need("source_column").text(), c.need("target_column").text()) for c in pairs
        )
        table = _table(target, lookup.get("alias").text(""), joins, problems)
        if table.alias.casefold() in (other.alias.casefold() for other in tables):
            raise lookup.error(f"two tables are called {table.alias!r}", "give this one an alias")
        for pair, (_, column) in zip(pairs, joins, strict=True):
            if column not in table.columns:
                raise pair.error(
                    f"{table.name} has no column {column!r}", did_you_mean(column, table.columns)
                )
        tables.append(table)
    return tables


def _table(
    written: YamlNode, alias: str, joins: tuple[tuple[str, str], ...], problems: Problems
) -> Table:
    written.allow(("name", "type", "description", "temporal_mode", "columns"), problems)
    name = written.need("name").text()
    mode = written.get("temporal_mode").choice(_TEMPORAL, "none")
    columns = dict[str, str]()
    required = []
    for column in written.need("columns").items():
        column.allow(("name", "type", "nullable", "description"), problems)
        own = column.need("name").text()
        if own.casefold() in map(str.casefold, (*columns, *SYSTEM, *_TEMPORAL[mode])):
            raise column.error(f"{name} already has a column {own!r}", "rename or remove this one")
        columns[own] = column.need("type").choice(TYPES)
        if not column.get("nullable").flag(default=True):
            required.append(own)
    columns |= dict.fromkeys(_TEMPORAL[mode], "string")
    return Table(name, alias or name, mode, columns, tuple(required), joins, written.key_at)


def written_rows(block: YamlNode, folder: Path, files: Files) -> list[Written]:
    """The rows of a data block, which has `rows` or a `file`."""
    block.allow(("rows", "file"), files.problems)
    rows = block.get("rows")
    file = block.get("file")
    if (rows.value is None) == (file.value is None):
        message = f"{block.name} must have either rows or a file"
        raise InputError(message, at=block.key_at, hint="for no rows, write rows: []")
    if file.value is None:
        return [(row.at, row.entries()) for row in rows.items()]
    table = read_rows(files.find_one(folder, file.text(), file.at), files, file.at)
    return [
        (
            file.at,
            {
                n: YamlNode(v, file.at, n)
                for n, v in zip(table.columns, row, strict=True)
                if v is not ANY
            },
        )
        for row in table.rows
    ]


def rows_of(
    table: Table, written: list[Written], periods: list[Period], problems: Problems
) -> Iterator[list[Value]]:
    """The rows that take part, with a value for each of the table's columns."""
    names = list(table.columns)
    for at, cells in written:
        row: dict[str, Value] = dict.fromkeys(names)
        try:
            for key, item in cells.items():
                if (index := _find(names, key)) is None:
                    message = f"{table.name} has no column {key!r}"
                    raise InputError(message, at=item.key_at, hint=did_you_mean(key, names))
                row[names[index]] = typed(item, table.columns[names[index]])
            if empty := [name for name in table.required if row[name] is None]:
                message = f"a row of {table.name} has no {empty[0]}, which is not nullable"
                raise InputError(message, at=at, hint="give it a value, or make it nullable")
            if _takes_part(row, table.mode, periods, at):
                yield list(row.values())
        except InputError as error:
            problems.extend(error.problems)


def _find(names: list[str], key: str) -> int | None:
    try:
        return find_column(names, key)
    except CheckError:
        return None


def _takes_part(row: dict[str, Value], mode: str, periods: list[Period], at: Span) -> bool:
    if mode == "period":
        row["_period"] = row["_period"] or periods[0].identifier
        return any(period.identifier == row["_period"] for period in periods)
    if mode != "bitemporal":
        return True
    for key in _TEMPORAL[mode]:
        if (row[key] or key == "_period_from") and not re.fullmatch(
            r"\d{4}-\d\d(-\d\d)?", str(row[key])
        ):
            raise InputError(f"{key} is not a date", at=at, hint="write it as 2026-01-31")
    start = str(row["_period_from"])
    end = str(row["_period_to"] or "9999-99")
    return any(start <= period.start < end for period in periods)


def typed(item: YamlNode, kind: str) -> Value:
    """A value as its column's type. Dates and timestamps are text, which every database reads."""
    value = item.plain()
    try:
        if isinstance(value, Cell):
            value = read_strictly(value, _CELL_KINDS.get(kind, kind))
    except CheckError as error:
        raise item.error(str(error), error.hint) from None
    if kind == "string" and item.written and value is not None:
        return item.written  # 007 and 1.10 as they stand
    if value is None or (found := _convert(value, kind)) is not None:
        return value if value is None else found
    raise item.error(
        f"{item.name} must be of type {kind}, not {show(value)}", "mend the value or the type"
    )


def _convert(value: Value, kind: str) -> Value:
    if (
        kind in ("integer", "decimal")
        and isinstance(value, str)
        and re.fullmatch(r"-?\d{1,99}(\.\d+)?", value)
    ):
        value = Decimal(value)
    match kind, kind_of(value):
        case ("string", "text" | "uuid"):
            return str(value)
        case ("decimal", "number") | ("boolean", "boolean"):
            return value
        case "integer", "number" if isinstance(value, int | Decimal):
            return int(value) if -(2**63) <= value < 2**63 and value == int(value) else None
        case ("date" | "timestamp", "text" | "date" | "timestamp"):
            return _in_utc(to_plain(value), kind)
    return None


def _in_utc(text: str, kind: str) -> str | None:
    """In the form that SQLite's own functions write. None if it would lose precision."""
    if (key := temporal.parse(text, "timestamp")) is None:
        return None
    days, seconds = divmod(key[-1], 86_400)
    if not 1 <= days <= date.max.toordinal() or (seconds * 10**6).denominator != 1:
        return None
    moment = datetime.fromordinal(days) + timedelta(microseconds=int(seconds * 10**6))
    if kind == "date":
        return None if seconds else moment.date().isoformat()
    return moment.isoformat(" ")


def refuse_blurred(cells: Mapping[str, YamlNode], types: Mapping[str, str], dialect: str) -> None:
    """For a database that has only floats, on which such a number would equal its neighbours."""
    kinds = {name.casefold(): kind for name, kind in types.items()}
    for name, item in cells.items():
        # A column that an operation has added has no known type, and may hold 64-bit integers.
        kind = kinds.get(name.casefold())
        value = item.plain()
        if isinstance(value, Cell):
            with suppress(CheckError):  # whoever reads the cell says what is wrong with it
                value = read_as(value, "number")
        if kind == "decimal" and isinstance(value, str):
            value = _convert(value, kind)
        is_decimal = kind == "decimal" or (not kind and isinstance(value, Decimal))
        if is_decimal and is_blurred_by_float(value):
            message = f"{dialect} keeps decimals as floats, which cannot hold {show(value)} exactly"
            raise item.error(message, "use fewer digits, or run this on duckdb or postgres")


def expected_values(cells: Mapping[str, YamlNode], types: Mapping[str, str]) -> dict[str, Value]:
    """Expectations are left as they are, but for the two types that YAML has no exact way to write."""
    values = {}
    for name, item in cells.items():
        value = item.plain()
        kind = types.get(name)
        if kind == "string" and item.written and value is not None:
            value = item.written
        elif kind == "timestamp" and (isinstance(value, Cell | str | datetime)):
            value = _in_utc(to_plain(value), kind) or value
        values[name] = value
    return values
