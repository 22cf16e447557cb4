"""Parses values and keys."""

import re
from collections.abc import Container
from decimal import Decimal

from scheduler.checks.setup_rows import SetupValue
from scheduler.checks.values import AnyValue
from scheduler.dialect.values import Value
from scheduler.errors import InputError
from scheduler.spans import Span
from scheduler.suites.expressions.tokens import Cursor, is_name, is_parameter, is_string

CONSTANTS: dict[str, Value] = {"null": None, "nil": None, "true": True, "false": False}

_CLOSED = re.compile(r"""(["'])(?>(?:(?!\1)[^\\]|\\.)*)\1""")
_ESCAPE = re.compile(r"\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8}|[0-3][0-7]{2}|.)")
_SIMPLE_ESCAPES = dict(zip("abfnrtv0\\/'\"`", "\a\b\f\n\r\t\v\0\\/'\"`", strict=True))
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_DECIMAL = re.compile(rf"{_DIGITS}(\.{_DIGITS})?([eE][+-]?[0-9]{{1,4}})?")
_LONGEST_NUMBER = 4000


def value(cursor: Cursor) -> Value:
    token = cursor.token
    if token[:1].isdigit():
        return number(cursor)
    if is_string(token):
        return string(cursor)
    if token in CONSTANTS:
        return CONSTANTS[cursor.take()]
    if token in ("-", "+") and cursor.peek()[:1].isdigit():
        cursor.take()
        size = number(cursor)
        if token == "+":
            return size
        # Negating a Decimal with `-` would round it to 28 digits.
        return size.copy_negate() if isinstance(size, Decimal) else -size
    if cursor.accept("["):
        return [value(cursor) for _ in cursor.items("]", "a list reads [1, 2, 3]")]
    if token == "{":
        return mapping(cursor)
    if token == "any" or (is_name(token) and cursor.peek() == "."):
        return _stand_in(cursor)
    hint = 'text goes in quotes, as in "Dune"; the others are numbers, true, false, null, [] and {}'
    if token in ("now", "date", "duration") and cursor.peek() == "(":
        hint = f"{token}() works in conditions, and in the brackets of a call"
    raise cursor.unexpected("a value", hint)


def _stand_in(cursor: Cursor) -> AnyValue | SetupValue:
    at = cursor.here
    cursor.has_stand_ins = True
    if cursor.accept("any"):
        return AnyValue(at)
    name, _, column = key(cursor).partition(".")
    return SetupValue(name, column, at)


def number(cursor: Cursor) -> int | Decimal:
    token = cursor.token
    found: int | Decimal | None = None
    if len(token) > _LONGEST_NUMBER or not token.isascii():
        pass
    elif token.isdigit():
        found = int(token)
    elif match := _DECIMAL.fullmatch(token):
        found = Decimal(token) if match[1] or match[2] else int(token)
    elif re.fullmatch(r"(?i)0(x(_?[0-9a-f])+|o(_?[0-7])+|b(_?[01])+)", token[:1001]):
        found = int(token, 0) if len(token) <= 1000 else None
    if found is None:
        hint = "numbers read 12, 1_000, 1.5, 1.5e3 or 0xFF; dates and durations go in quotes"
        raise cursor.unexpected("a number", hint)
    cursor.position += 1
    return found


def string(cursor: Cursor, what: str = "text in quotes", hint: str = "put it in quotes") -> str:
    token = cursor.token
    if not is_string(token):
        raise cursor.unexpected(what, hint)
    escaped = "\\" in token
    if len(token) < 2 or token[-1] != token[0] or (escaped and not _CLOSED.fullmatch(token)):
        hint = f"end it with {token[0]} on the same line; write a line break as \\n"
        raise InputError("this string does not end", at=cursor.here, hint=hint)
    text = _unescape(token[1:-1], cursor.here.shifted(1)) if escaped else token[1:-1]
    cursor.position += 1
    return text


def _unescape(text: str, at: Span) -> str:
    def replace(match: re.Match[str]) -> str:
        code = match[1]
        if code in _SIMPLE_ESCAPES:
            return _SIMPLE_ESCAPES[code]
        if (
            len(code) > 1
            and (point := int(code, 8) if code.isdigit() else int(code[1:], 16)) < 0x110000
        ):
            return chr(point)
        hint = "write a backslash as \\\\, also in a regular expression"
        raise InputError(f"unknown escape {match[0]}", at=at.shifted(match.start()), hint=hint)

    try:
        # JSON writes a character past U+FFFF as two escapes.
        return _ESCAPE.sub(replace, text).encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:
        message = "this string has half a surrogate pair"
        hint = "write it as \\U0001F600"
        raise InputError(message, at=at, hint=hint) from None


def key(cursor: Cursor) -> str:
    """A column or parameter: `title`, `u.name`, `"count(*)"` or `$id`."""
    token = cursor.token
    if is_string(token):
        return string(cursor)
    if not (is_name(token) or is_parameter(token)):
        raise cursor.unexpected("a name", 'put an unusual name in quotes, as in "count(*)"')
    cursor.position += 1
    while cursor.accept("."):
        if not (is_name(cursor.token) or cursor.token[:1].isdigit()):
            raise cursor.unexpected("a name", "a dotted name reads user.name")
        token += "." + cursor.take()
    return token


def new_key(cursor: Cursor, taken: Container[str]) -> str:
    """A key and its colon."""
    at = cursor.here
    name = key(cursor)
    if name in taken:
        raise InputError(f"the key {name!r} is repeated", at=at, hint="keep one of them")
    cursor.expect(":", f"write {name}: followed by its value")
    return name


def mapping(cursor: Cursor) -> dict[str, Value]:
    cursor.expect("{", 'a row or map reads {id: 1, title: "Dune"}')
    entries: dict[str, Value] = {}
    for _ in cursor.items("}", "a map reads {a: 1, b: 2}"):
        name = new_key(cursor, entries)
        entries[name] = value(cursor)
    return entries
