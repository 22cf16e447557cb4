"""Finds where a view or a policy is defined, and how a test can replace it with a mutant."""

import re
from collections.abc import Iterable, Iterator

from msgspec import Struct

from scheduler.dialect import Dialect, Token
from scheduler.spans import Edit, Span, spliced
from scheduler.suites.model import Call, Query, Step
from scheduler.suites.queries import compile_query
from scheduler.workflows.search.catalogue import Logic

_NAME = r"""(?:"[^"]+"|`[^`]+`|\[[^\]]+\]|[\w$]+)"""
_DOTTED = rf"(?:{_NAME}\.)*(?P<last>{_NAME})"
_VIEW = re.compile(
    rf"(?is)(?P<verb>CREATE|ALTER)\s+(?P<replace>OR\s+REPLACE\s+)?(?P<options>(?:\S+\s+){{0,9}}?)VIEW\s+"
    rf"(?P<unless>IF\s+(?:NOT\s+)?EXISTS\s+)?(?P<name>{_DOTTED})"
)
_POLICY = re.compile(
    rf"(?is)(?P<verb>CREATE|ALTER)\s+POLICY\s+(?P<policy>{_NAME})\s+ON\s+(?P<name>{_DOTTED})"
)
_NEW_OWNER = re.compile(r"(?i)\s+OWNER\s+TO\b")
_COMMAND = re.compile(r"(?i)[^(]*?\bFOR\s+(INSERT|UPDATE|DELETE)\b")


class Definition(Struct, frozen=True):
    """The statement, at `at`, that makes a view or a policy.

    `as_query` is a query with the same logic at the same offsets, for changes to be found in.
    """

    name: str
    text: str
    at: Span
    as_query: Query
    dialect: Dialect

    def is_used_by(self, query: Query) -> bool:
        """A policy for one kind of write is nothing to any other statement."""
        command = _COMMAND.match(self.text) if _POLICY.match(self.text) else None
        return command is None or re.search(rf"(?i)\b{command[1]}\b", query.text) is not None

    def replacement(self, edit: Edit) -> tuple[Step, ...]:
        """The steps that put a changed definition in force."""
        text = spliced(self.text, [edit])
        if policy := _POLICY.match(text):
            texts = [f"DROP POLICY {policy['policy']} ON {policy['name']}", text]
        elif (view := _VIEW.match(text)) and self.dialect.name != "sqlite":
            texts = [f"CREATE OR REPLACE {view['options']}VIEW {text[view.start('name') :]}"]
        else:
            assert view is not None
            texts = [f"DROP VIEW {view['name']}", text]
        return tuple(
            Call(compile_query(each, self.at, self.dialect, script=True), {}) for each in texts
        )


def name_of(logic: Logic) -> str:
    """As the report gives it."""
    table = f" on {logic.relation[-1]}" if logic.kind in ("policy", "trigger") else ""
    return f"{logic.kind} {logic.name}{table}"


def definition_of(logic: Logic, queries: Iterable[Query], dialect: Dialect) -> Definition | str:
    """The latest among these migrations and setups, or else why there is none to mutate."""
    if logic.kind not in ("view", "policy"):
        return "only views and policies are mutated"
    found: Definition | str = "no migration or setup has its text"
    for text, at in _statements(queries):
        match = (_VIEW if logic.kind == "view" else _POLICY).match(text)
        if match is None or not _is_about(match, logic) or _NEW_OWNER.match(text, match.end()):
            continue
        if match["verb"].upper() == "ALTER":
            found = "it is altered after it is made"
        elif at.source.text.startswith(text, at.start):
            stand_in = _view_query if logic.kind == "view" else _policy_query
            query = compile_query(stand_in(text, match, dialect), at, dialect, script=False)
            found = Definition(name_of(logic), text, at, query, dialect)
    return found


def _statements(queries: Iterable[Query]) -> Iterator[tuple[str, Span]]:
    for query in queries:
        for statement in query.statements:
            yield statement.text, query.at.shifted(statement.offset)


def _is_about(match: re.Match[str], logic: Logic) -> bool:
    def same(written: str, name: str) -> bool:
        return written.strip('"`[]').lower() == name.lower()

    is_in_schema = len(logic.relation) == 1 or logic.relation[0].lower() in match["name"].lower()
    is_named = logic.kind == "view" or same(match["policy"], logic.name)
    return is_in_schema and is_named and same(match["last"], logic.relation[-1])


def _outermost(text: str, dialect: Dialect) -> Iterator[Token]:
    """The tokens outside all brackets, and the outermost brackets themselves."""
    depth = 0
    for token in dialect.syntax.tokens(text):
        depth -= token.text == ")"
        if not depth:
            yield token
        depth += token.text == "("


def _view_query(text: str, match: re.Match[str], dialect: Dialect) -> str:
    after_name = (token for token in _outermost(text, dialect) if token.start >= match.end())
    start = next((token.end for token in after_name if token.text == "AS"), len(text))
    return " " * start + text[start:]


def _policy_query(text: str, match: re.Match[str], dialect: Dialect) -> str:
    """USING becomes a WHERE, and WITH CHECK a HAVING."""
    brackets = [token for token in _outermost(text, dialect) if token.text in ("(", ")")]
    query = f"SELECT*FROM {match['name']}"
    for opener, closer, keyword in zip(
        brackets[::2], brackets[1::2], ("WHERE", "HAVING"), strict=False
    ):
        query = f"{query} {keyword}".ljust(opener.end) + text[opener.end : closer.start]
    return query
