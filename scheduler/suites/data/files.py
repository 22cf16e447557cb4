"""Row sets from files: CSV, TSV, JSON, JSON Lines, YAML, Excel and Parquet."""

import json
from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Any

from scheduler.checks.row_pairing import ANY
from scheduler.checks.rows import RowSet
from scheduler.checks.values import as_decimal, kind_of
from scheduler.dialect.values import Duration, Nanotime, Value
from scheduler.errors import InputError
from scheduler.spans import Source, Span
from scheduler.suites.data.csv import read_delimited
from scheduler.suites.data.xlsx import read_workbook
from scheduler.suites.files import Files
from scheduler.text.yaml import read_document

_ROWS_HINT = 'write each row as an object, such as {"id": 1}'


def read_rows(path: Path, files: Files, at: Span) -> RowSet:
    """The rows of a data file, whose format its name gives."""
    match path.suffix.lower():
        case ".csv" | ".tsv" | ".tab" | ".txt":
            rows = read_delimited(
                files.source(path, at), files.problems, tabs=path.suffix.lower() == ".tsv"
            )
        case ".json" | ".jsonl" | ".ndjson":
            lines = path.suffix.lower() != ".json"
            rows = _read_json(files.source(path, at), files.limits.nesting, lines=lines)
        case ".yaml" | ".yml":
            rows = _read_yaml(files.source(path, at), files.limits.nesting)
        case ".xlsx":
            rows = read_workbook(path, files, at)
        case ".parquet":
            rows = _read_parquet(files.data(path, at), files.limits.rows, at)
        case _:
            hint = "end its name in .csv, .tsv, .json, .jsonl, .yaml, .xlsx or .parquet"
            raise InputError(f"the format of {path.name} is not known", at=at, hint=hint)
    _check_size(len(rows.rows), files.limits.rows, at)
    return rows


def from_maps(maps: Sequence[Mapping[str, Value]]) -> RowSet:
    columns = tuple(dict.fromkeys(name for row in maps for name in row))
    return RowSet(columns, [tuple(row.get(name, ANY) for name in columns) for row in maps])


def _check_size(count: int, most: int, at: Span) -> None:
    if count > most:
        hint = "use fewer, or raise `rows` under [limits] in config.toml"
        raise InputError(f"this file has more than {most:,} rows", at=at, hint=hint)


def _read_yaml(source: Source, nesting: int) -> RowSet:
    root = read_document(source, nesting)
    if root.value is None:
        raise root.error("this file is empty", "for no rows, write []")
    rows = root.items()
    for row in rows:
        if not isinstance(row.value, dict):
            raise row.error("a row in this file is not a map", "write each row as - {id: 1}")
    return from_maps([{name: item.plain() for name, item in row.entries().items()} for row in rows])


def _read_json(source: Source, nesting: int, *, lines: bool) -> RowSet:
    if not source.text.strip():  # more likely a failed export than a way to say "no rows"
        raise InputError("this file is empty", at=Span(source, 0), hint="for no rows, write []")
    if lines:
        starts = zip(source.text.split("\n"), source.line_starts, strict=False)
        return from_maps(
            [
                _as_row(_parse_json(line, at := Span(source, start)), at, nesting)
                for line, start in starts
                if line.strip()
            ]
        )
    rows = _parse_json(source.text, at := Span(source, 0))
    if not isinstance(rows, list):
        hint = 'write [{"id": 1}, {"id": 2}], or use .jsonl for one object a line'
        raise InputError("this JSON is not a list of rows", at=at, hint=hint)
    return from_maps([_as_row(row, at, nesting) for row in rows])


def _parse_json(text: str, at: Span) -> Any:
    def unique(pairs: list[tuple[str, Value]]) -> dict[str, Value]:
        entries = dict(pairs)
        if len(entries) < len(pairs):
            seen: set[str] = set()
            key = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
            place = at.shifted(max(0, text.find(f'"{key}"')))
            raise InputError(f"an object repeats the key {key!r}", at=place, hint="keep one")
        return entries

    try:
        return json.loads(text, parse_float=Decimal, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        message = f"this is not valid JSON: {error.msg.lower()}"
        place = at.shifted(error.pos)
        hint = "JSON has double quotes, and no comments or trailing commas"
        raise InputError(message, at=place, hint=hint) from None
    except (ValueError, ArithmeticError, RecursionError):
        message = "this JSON nests too deep, or has too long a number"
        raise InputError(message, at=at, hint="simplify it") from None


def _as_row(row: Any, at: Span, nesting: int) -> dict[str, Value]:
    if not isinstance(row, dict):
        raise InputError("a row in this file is not an object", at=at, hint=_ROWS_HINT)
    level: list[Any] = [row]
    for _ in range(nesting):
        children = (v for item in level for v in (item.values() if type(item) is dict else item))
        if not (level := [value for value in children if isinstance(value, dict | list)]):
            return row
    hint = "flatten it, or raise `nesting` under [limits] in config.toml"
    raise InputError(f"a row nests more than {nesting} deep", at=at, hint=hint)


def _read_parquet(data: bytes, most: int, at: Span) -> RowSet:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        hint = "install it with: pip install 'schedctl[parquet]'"
        raise InputError("reading Parquet needs the parquet extra", at=at, hint=hint) from None
    try:
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(data))
        _check_size(file.metadata.num_rows, most, at)
        table = file.read(use_threads=False)
        columns = [_parquet_column(column, pyarrow) for column in table.columns]
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        message = f"this Parquet file cannot be read: {error}"
        raise InputError(message, at=at, hint="export it again") from None
    return RowSet(tuple(table.column_names), list(zip(*columns, strict=True)))


def _parquet_column(column: Any, pyarrow: Any) -> list[Value]:
    shape = column.type
    if pyarrow.types.is_float32(shape):  # as it prints: 0.1, not 0.10000000149
        column = column.cast(pyarrow.string()).cast(pyarrow.float64())
    if getattr(shape, "unit", None) != "ns":
        return [_exact(value) for value in column.to_pylist(maps_as_pydicts="strict")]
    # Python's types stop at microseconds, so the rest is carried beside them.
    ticks = column.cast(pyarrow.int64()).to_pylist()
    if pyarrow.types.is_duration(shape):
        return [None if t is None else Duration(0, Decimal(t).scaleb(-9)) for t in ticks]
    is_instant = pyarrow.types.is_timestamp(shape)
    return [None if t is None else _nanotime(t, is_instant=is_instant) for t in ticks]


def _nanotime(ticks: int, *, is_instant: bool) -> Value:
    micros, nanos = divmod(ticks, 1000)
    moment = datetime(1970, 1, 1) + timedelta(microseconds=micros)
    value: datetime | time = moment if is_instant else moment.time()
    return Nanotime(value, nanos) if nanos else value


def _exact(value: Any) -> Value:
    """A float in a file is a literal: it must not drag an exact column through a float."""
    if isinstance(value, list):
        return [_exact(item) for item in value]
    if isinstance(value, dict):
        return {str(key): _exact(item) for key, item in value.items()}
    return as_decimal(value) if type(value) is float and kind_of(value) == "number" else value
