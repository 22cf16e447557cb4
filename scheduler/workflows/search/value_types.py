"""What kind of value a column or parameter takes, from the name of its type in any SQL dialect."""

import re
from typing import Literal, TypeAlias

from msgspec import Struct

Kind: TypeAlias = Literal[
    "integer",
    "decimal",
    "boolean",
    "text",
    "uuid",
    "json",
    "bytes",
    "date",
    "timestamp",
    "time",
    "other",
]

_KINDS: dict[Kind, str] = {
    "boolean": r"bool|tinyint\(1\)",
    "other": r"interval|.*range|point|inet|cidr|ipv|macaddr|bit\b|xml|year|(half)?vec|geo|map|struct",
    "integer": r"(unsigned |u)?(tiny|small|medium|big|huge)? ?(int|serial)",
    "decimal": r"numeric|dec|real|double|float|money",
    "timestamp": r"timestamp|datetime",
    "date": r"date",
    "time": r"time",
    "uuid": r"uuid",
    "json": r"json",
    "bytes": r"bytea|\w*blob|(var)?binary",
}
_WRAPPER = re.compile(r"(?i)(nullable|lowcardinality|array)[(<](.*)[)>]")
_LABELLED = re.compile(r"(?i)(enum\d*|set)\(")
_LABEL = re.compile(r"'((?:[^']|'')*)'")


class ValueType(Struct, frozen=True):
    """A type, or with `is_list` that of a list's items.

    `sizes` is the numbers in its brackets, and `choices` all the values that it has, if they are few.
    """

    kind: Kind
    name: str = ""
    is_list: bool = False
    sizes: tuple[int, ...] = ()
    choices: tuple[str, ...] = ()


def type_named(name: str, choices: tuple[str, ...] = ()) -> ValueType:
    """What is not known is taken for text, which most databases can read any type from."""
    is_list = name.endswith("[]")
    name = name.removesuffix("[]")
    while wrapper := _WRAPPER.fullmatch(name):
        is_list |= wrapper[1].lower() == "array"
        name = wrapper[2]
    if _LABELLED.match(name):
        choices = tuple(label.replace("''", "'") for label in _LABEL.findall(name))
    if choices:
        return ValueType("text", name, is_list, choices=choices)
    name = name.lower().rpartition(".")[2]
    kind: Kind = next((kind for kind, pattern in _KINDS.items() if re.match(pattern, name)), "text")
    sizes = tuple(map(int, re.findall(r"[0-9]{1,9}", name.partition("(")[2])))
    return ValueType(kind, name, is_list, sizes)
