"""Finding what a name means in a result: a column, then a path into its value."""

from collections.abc import Sequence

from msgspec import Struct

from scheduler.checks.values import CheckError, as_map, decoded, kind_of
from scheduler.dialect.values import GraphPath, Node, Relationship, Value
from scheduler.errors import did_you_mean


class NoSuchFieldError(CheckError):
    """A name matches no column, key or index."""


class NoSuchKeyError(NoSuchFieldError):
    """A map lacks a key, or a list an index. In a condition, `?.` and `??` excuse this."""


class OtherCaseError(NoSuchKeyError):
    """A key is there only in another letter case. That fails a condition, as it fails a column."""


class Field(Struct, frozen=True, gc=False):
    """A column by position, and a path into its value."""

    index: int
    path: tuple[str, ...] = ()

    def read(self, row: Sequence[Value]) -> Value:
        value = row[self.index]
        if self.path:
            value = decoded(value)
        for name in self.path:
            value = None if value is None else member(value, name)
        return value


def find_column(columns: Sequence[str], name: str) -> int | None:
    """A name matches exactly, else by a unique match in any letter case."""
    count = columns.count(name)
    if count == 1:
        return columns.index(name)
    folded = name.casefold()
    alike = [index for index, column in enumerate(columns) if column.casefold() == folded]
    if len(alike) > 1:
        hint = "give each of them a name of its own with AS"
        raise CheckError(f"the query returns {count or len(alike)} columns named {name!r}", hint)
    return alike[0] if alike else None


def find_field(columns: Sequence[str], name: str) -> Field:
    """The longest start of a dotted name that is a column, and the rest as a path."""
    if (index := find_column(columns, name)) is not None:
        return Field(index)
    parts = name.split(".")
    for cut in range(min(len(parts) - 1, 32), 0, -1):
        if (index := find_column(columns, ".".join(parts[:cut]))) is not None:
            return Field(index, tuple(parts[cut:]))
    hint = did_you_mean(name, columns) or "it returns no columns; a write needs RETURNING"
    raise NoSuchFieldError(f"the query returns no column {name!r}", hint)


def member(value: Value, name: str) -> Value:
    """One step of a path. Only a node or relationship may lack the name, which then is null."""
    match value:
        case Node():
            extras: dict[str, Value] = {"labels": value.labels, "elementId": value.element_id}
            return _property(value.properties, extras, name)
        case Relationship():
            extras = {"type": value.type, "elementId": value.element_id}
            return _property(value.properties, extras, name)
        case dict() | GraphPath():
            entries = as_map(value)
            if name not in entries:
                _refuse_other_case(entries, name)
                raise NoSuchKeyError(f"there is no key {name!r}", did_you_mean(name, entries))
            return entries[name]
        case list() | tuple() if name.isascii() and name.isdigit():
            if len(name) > 18 or int(name) >= len(value):
                raise NoSuchKeyError(f"there is no item {name} in a list of {len(value)}")
            return value[int(name)]
    raise NoSuchFieldError(f"a value of type {kind_of(value)} has no {name!r}")


def _refuse_other_case(entries: dict[str, Value], name: str) -> None:
    """Only the names of columns ignore letter case. An application would not find this key."""
    for key in entries:
        if str(key).casefold() == name.casefold():
            raise OtherCaseError(f"there is no key {name!r}", f"did you mean {key!r}?")


def _property(properties: dict[str, Value], extras: dict[str, Value], name: str) -> Value:
    entries = extras | properties
    if name not in entries:
        _refuse_other_case(entries, name)
    return entries.get(name)
