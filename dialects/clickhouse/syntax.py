"""ClickHouse's lexical rules."""

from collections.abc import Sequence

from dialects.clickhouse.footprint import sees_storage
from dialects.clickhouse.guard import is_read, stays_in_its_database
from scheduler.dialect import Effect, SplitError, Statement, Syntax, Token


class ClickHouseSyntax(Syntax):
    """The lexical rules of ClickHouse."""

    quoted = (
        "|".join(rf"{mark}(?>(?:[^{mark}\\]++|\\.)*){mark}?" for mark in "'\"`")
        + r"|\$(?P<tag>\w*+)\$.*?\$(?P=tag)\$"
        + r"|\u2018[^\u2019]*+\u2019?|\u201c[^\u201d]*+\u201d?"  # curly quotes are quotes too
    )
    line_comment = r"(?:--|//|#[ !])[^\n]*+"
    nested_comments = True

    def statement(self, body: str, tokens: Sequence[Token]) -> Statement:
        words = [token.text for token in tokens]
        ending = words[: words.index("SETTINGS")] if "SETTINGS" in words else words
        for last in (words[-3:], ending[-3:]):
            is_clause = last[1:2] == ["FORMAT"] and last[0] not in (
                "SELECT",
                ",",
                "BY",
                "AS",
                "FROM",
                ".",
            )
            if (
                is_read(words)
                and is_clause
                and last[-1].isalnum()
                and last[-1] not in ("ASC", "DESC")
            ):
                hint = "remove it: schedctl chooses the format that it reads"
                raise SplitError("a query cannot have a FORMAT", offset=tokens[0].start, hint=hint)
        return super().statement(body, tokens)

    def effects(self, words: Sequence[str]) -> set[Effect]:
        effects = super().effects(words)
        if not (effects or stays_in_its_database(words)):
            effects.add("server")
        if sees_storage(words):  # so it gets a database in which no table has been restored
            effects.add("session")
        return effects


def changes_rows(words: Sequence[str]) -> bool:
    """Whether a statement is meant to change rows. ClickHouse does not say how many it did."""
    if words[0] == "ALTER":
        return not {"UPDATE", "DELETE", "PARTITION", "PART"}.isdisjoint(words)
    return words[0] in ("INSERT", "WITH", "UPDATE", "DELETE", "TRUNCATE") and not is_read(words)
