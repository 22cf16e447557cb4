"""Finds the values of a `load` that their columns have rounded or cut, as numeric(5,2) does to 1.234."""

import re
from collections.abc import Sequence
from decimal import Decimal

from dialects.postgres import binding
from dialects.postgres.libpq import Wire
from scheduler.dialect import Value, ValueRefusedError

_MOMENT = "v::{column}::timestamptz{array} <> v::timestamptz{array}"
# By base type: a condition that the text `v` has lost something on its way into the column.
_LOSSES = {
    "numeric": "v::{column} <> v::numeric{array}",
    "float4": "v::{column}::text::numeric{array} <> v::numeric{array}",
    "money": "v::{column}::numeric <> v::numeric",
    "varchar": "v::{column}::text{array} <> v::text{array}",
    "name": "v::{column}::text{array} <> v::text{array}",
    "date": _MOMENT,
    "timestamp": _MOMENT,
    "timestamptz": _MOMENT,
    "time": "v::{column}::timetz{array} <> v::timetz{array}",
    "timetz": "v::{column} <> v::timetz{array}",
    "interval": "v::{column} <> v::interval{array}",
}
_UNLIMITED = ("numeric", "character varying")
_FIRST_LOSS = """
SELECT n - 1, v::{column}::text FROM pg_catalog.unnest($1::text[]) WITH ORDINALITY AS u (v, n)
WHERE {loss} ORDER BY n LIMIT 1"""
_NANOSECONDS = re.compile(r":\d\d\.\d{6}\d*[1-9]")
_HINT = "write the value that the column is to hold"


async def refuse_narrowed(
    wire: Wire, name: str, sql_type: str, base_type: str, values: Sequence[Value]
) -> None:
    """`values` has one for each row of the load, and the server has accepted them all."""
    is_array = base_type.startswith("_")
    base = base_type.removeprefix("_")
    if base not in _LOSSES or (base == "money" and is_array) or sql_type in _UNLIMITED:
        return
    if base == "money":  # text such as "$1.50" is the column's own spelling
        values = [value if isinstance(value, int | Decimal | float) else None for value in values]
    texts = [None if value is None else binding.as_text(value) for value in values]
    for row, text in enumerate(texts):
        if text and base.startswith(("time", "interval")) and _NANOSECONDS.search(text):
            reason = f"{text} is finer than the microseconds that {sql_type} holds"
            raise ValueRefusedError(reason, row=row, column=name, hint=_HINT)
    loss = _LOSSES[base].format(column=sql_type, array="[]" if is_array else "")
    query = _FIRST_LOSS.format(column=sql_type, loss=loss)
    for number, stored in await wire.ask(query, binding.as_text(list(texts))):
        reason = f"{sql_type} would store {texts[int(number)]} as {stored}"
        raise ValueRefusedError(reason, row=int(number), column=name, hint=_HINT)
