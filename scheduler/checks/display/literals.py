"""Plain values written as a suite would write them."""

from decimal import Decimal

from scheduler.events import Json
from scheduler.text import printable


def literal(plain: Json) -> str:
    """A plain value as a `.scaf` literal, with nothing invisible left in it."""
    match plain:
        case None:
            return "null"
        case bool():
            return "true" if plain else "false"
        case str():
            return '"' + printable(plain.replace("\\", "\\\\").replace('"', '\\"')) + '"'
        case list():
            return "[" + ", ".join(map(literal, plain)) + "]"
        case dict():
            pairs = (f"{key_literal(key)}: {literal(item)}" for key, item in plain.items())
            return "{" + ", ".join(pairs) + "}"
        case Decimal() if abs(plain.adjusted()) < 40:
            return f"{plain:f}"
    return str(plain)


def key_literal(name: str) -> str:
    return name if name.isidentifier() and name.replace("_", "a").isalnum() else literal(name)
