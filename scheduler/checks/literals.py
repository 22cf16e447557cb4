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
            keys = [key if key.isidentifier() else literal(key) for key in plain]
            pairs = zip(keys, plain.values(), strict=True)
            return "{" + ", ".join(f"{key}: {literal(item)}" for key, item in pairs) + "}"
        case Decimal() if abs(plain.adjusted()) < 40:
            return f"{plain:f}"
    return str(plain)
