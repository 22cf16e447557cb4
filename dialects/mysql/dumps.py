"""What it takes to run a dump in a scratch database, which has another name and other accounts."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import islice

from msgspec.structs import replace

from dialects.mysql.tokens import code_of, name_of, tokens_in, words_in
from scheduler.dialect import Statement, Token

# These are patterns over the first words of a statement, with a space between each two.
_DUMP_SIGN = re.compile(r"SET @ OLD_\w+ = @ @ ")
_RESTORE_ONLY = re.compile(
    r"(COMMIT|BEGIN|START TRANSACTION)$|SET (@ OLD_AUTOCOMMIT|(@ @ )?AUTOCOMMIT) = "
    r"|SET (@ @ SESSION \. SQL_LOG_BIN|@ @ GLOBAL \. GTID_PURGED|GLOBAL GTID_SLAVE_POS) = "
)
_SCOPE = re.compile(r"^(@ @ )?(SESSION (\. )?)?")
_SAVED_VALUE = re.compile(r"@ (OLD|SAVED|MYSQLDUMP)_\w+")
_NAME = r"(`[^`]+`|\S+)"
_ABOUT_DATABASE = re.compile(
    rf"(?:USE|(?:CREATE|DROP|ALTER)(?: OR REPLACE)? (?:DATABASE|SCHEMA)(?: IF(?: NOT)? EXISTS)?) {_NAME}"
)
_MAKES = re.compile(rf"CREATE .*?\b(?:TABLE|VIEW|SEQUENCE)(?: IF NOT EXISTS)?(?: \S+ \.)? {_NAME}")
_DEFINITION = re.compile(r"(?i)(/\*M?!\d*\s*)?(CREATE|ALTER)\b")
_BEFORE_OWN_OBJECT = {"TABLE", "TABLES", "VIEW", "TRIGGER", "PROCEDURE", "FUNCTION", "SEQUENCE"}
_BEFORE_OWN_OBJECT |= {"EXISTS", "INTO", "JOIN", "REFERENCES", "CALL", "TRUNCATE"}


class InHome(Statement, frozen=True):
    """A statement of a script that is about one database, `home`, in which it makes these `objects`.

    A scratch database stands in for that one.
    """

    home: str = ""
    objects: tuple[str, ...] = ()


def as_script(statements: list[Statement]) -> list[Statement]:
    """The statements of a setup or migration, without those that only suit the restoring of a dump."""
    heads = [_head(statement.text) for statement in statements]
    is_dump = any(map(_DUMP_SIGN.match, heads)) and "ROLLBACK" not in heads
    homes = {name_of(found[1]) for head in heads if (found := _ABOUT_DATABASE.match(head))}
    has_home = len(homes) == 1 and (is_dump or any(head.startswith("USE ") for head in heads))
    objects = tuple(name_of(found[1]) for head in heads if (found := _MAKES.match(head)))
    defines = any(head.startswith("PREPARE ") for head in heads) and any(
        re.search(r"(?i)'\s*(ALTER|CREATE|DROP|RENAME)\s", each.text) for each in statements
    )
    is_tidy = _puts_settings_back(statements, is_dump=is_dump)
    script = []
    for statement, head in zip(statements, heads, strict=True):
        if is_dump and _RESTORE_ONLY.match(head):
            continue
        if (has_home and _ABOUT_DATABASE.match(head)) or (defines and head.startswith("EXECUTE ")):
            statement = replace(statement, effects=frozenset({"permanent"}))
        elif is_tidy and head.startswith("SET "):
            statement = replace(statement, effects=statement.effects - {"session"})
        if has_home:
            statement = InHome(
                statement.text,
                statement.offset,
                statement.placeholders,
                statement.effects,
                home=min(homes),
                objects=objects,
            )
        script.append(statement)
    return script


def _puts_settings_back(statements: Sequence[Statement], *, is_dump: bool) -> bool:
    """Whether each setting ends as it began, so that later steps do not need this connection.

    The variables in which a dump keeps the old values are of no use to anyone else.
    """
    last: dict[str, str] = {}
    for statement in statements:
        if "session" not in statement.effects or "server" in statement.effects:
            continue
        if is_dump and _RESTORE_ONLY.match(_head(statement.text)):
            continue
        command, *words = words_in(statement.text)
        if command != "SET":
            return False
        for assignment in " ".join(words).split(" , "):
            name, _, value = _SCOPE.sub("", assignment).partition(" = ")
            last["COLLATION_CONNECTION" if name.startswith("NAMES ") else name] = value
    return all(
        (is_dump and (_SAVED_VALUE.fullmatch(name) or _SAVED_VALUE.fullmatch(value)))
        or (name in ("FOREIGN_KEY_CHECKS", "UNIQUE_CHECKS") and value in ("1", "ON"))
        for name, value in last.items()
    )


def for_scratch(statement: Statement, text: str) -> str:
    """The text as a scratch database is to run it, or nothing if there is nothing to run."""
    if isinstance(statement, InHome):
        if _ABOUT_DATABASE.match(_head(text)):
            return _options_of_database(text)
        text = without_database(text, statement.home, statement.objects)
    return without_definer(text)


def without_definer(text: str) -> str:
    """The account may not exist here, and to name another than one's own takes a special right."""
    if not _DEFINITION.match(text):
        return text
    tokens = code_of(islice(tokens_in(text), 40))
    words = [token.text for token in tokens] + [""] * 4
    if "DEFINER" not in words[:8] or words[(first := words.index("DEFINER")) + 1] != "=":
        return text
    last = first + 2
    while words[last + 1] in ("@", ".", "(") and words[last + 2]:
        last += 2
    return _without(text, [(tokens[first].start, tokens[min(last, len(tokens) - 1)].end)])


def without_database(text: str, database: str, objects: Collection[str]) -> str:
    """With `database.t` as `t`. A table may have its database's name, and `t.column` stays."""
    if database.upper() not in text.upper():
        return text
    return _without(text, _qualifiers(code_of(tokens_in(text)), database.upper(), objects))


def _qualifiers(
    tokens: Sequence[Token], database: str, objects: Collection[str]
) -> Iterator[tuple[int, int]]:
    words = [token.text for token in tokens] + [""] * 3
    for index, token in enumerate(tokens):
        dot, name, after = words[index + 1 : index + 4]
        before = words[index - 1]
        if dot != "." or before == "." or name_of(token.text) != database:
            continue
        if name_of(name) in objects or after in (".", "(") or before in _BEFORE_OWN_OBJECT:
            yield token.start, tokens[index + 1].end


def _options_of_database(text: str) -> str:
    """Of all that is said of the database itself, only its character set and collation are kept."""
    outline = " ".join(token.text for token in code_of(tokens_in(text)))
    options = re.findall(r" (CHARACTER SET|CHARSET|COLLATE) (?:= )?(\S+)", outline)
    clauses = "".join(f" DEFAULT {option} {value}" for option, value in options)
    return f"ALTER DATABASE{clauses}" if clauses else ""


def _head(text: str) -> str:
    return " ".join(token.text for token in code_of(islice(tokens_in(text), 24)))


def _without(text: str, stretches: Iterable[tuple[int, int]]) -> str:
    parts = []
    position = 0
    for start, end in stretches:
        parts.append(text[position:start])
        position = end
    return " ".join([*parts, text[position:]])
