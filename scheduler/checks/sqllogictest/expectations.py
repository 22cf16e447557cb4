"""What a record can expect."""

from typing import Literal, TypeAlias

from msgspec import Struct

# `sqlite` is the form of SQLite's own runner, and `rust` that of sqllogictest-rs.
Form: TypeAlias = Literal["sqlite", "rust"]
SortMode: TypeAlias = Literal["nosort", "rowsort", "valuesort"]


class Succeeds(Struct, frozen=True, gc=False):
    """`statement ok`, or with a count of rows, `statement count`."""

    count: int | None = None


class Fails(Struct, frozen=True, gc=False):
    """`statement error` or `query error`. `text` is what the error must have of its `part`."""

    part: Literal["nothing", "pattern", "message", "code"] = "nothing"
    text: str = ""


class Rules(Struct, frozen=True):
    """How a file writes its results down, at some point in it, on one dialect.

    `by_value` is a line for each value, and not for each row. A result with more values than
    `hash_threshold` is written as a hash, unless that is 0. It is None if the file has not said.
    """

    form: Form
    dialect: str
    by_value: bool
    hash_threshold: int | None = None


class Returns(Struct, frozen=True, gc=False):
    """`query`. `types` has a letter for each column. Queries with one `label` must agree."""

    types: str
    sort: SortMode
    label: str
    lines: tuple[str, ...]
    rules: Rules


RecordExpectation: TypeAlias = Succeeds | Fails | Returns
