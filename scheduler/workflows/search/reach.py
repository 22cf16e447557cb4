"""The tables and logic that a query reaches, by their names alone. That also finds those in a function's body."""

from itertools import pairwise

from scheduler.dialect import Syntax
from scheduler.suites.model import Query
from scheduler.workflows.search.catalogue import Catalogue, Logic, Table

_BEFORE_TARGET = {"INTO", "UPDATE", "DELETE", "TRUNCATE"}


class Reach:
    """`tables` and `logic` are all that one query reaches, and `written` the tables that it may change."""

    def __init__(self, query: Query, catalogue: Catalogue, syntax: Syntax) -> None:
        self.tables: list[Table] = []
        self.written: list[Table] = []
        self.logic: list[Logic] = []
        self._catalogue = catalogue
        self._syntax = syntax
        self._follow(";".join(statement.text for statement in query.statements))

    def _follow(self, text: str) -> None:
        words = [token.text.strip('"`[]').upper() for token in self._syntax.tokens(text)]
        named = set(words)
        called = {word for word, after in pairwise(words) if after == "("}
        # As far as in DELETE FROM schema.table.
        targets = {
            target
            for place, word in enumerate(words)
            if word in _BEFORE_TARGET and words[place - 1] not in ("FOR", "DO")
            for target in words[place + 1 : place + 5]
        }
        for table in self._catalogue.tables:
            if table.name.upper() in named and table not in self.tables:
                self.tables.append(table)
            if table.name.upper() in targets and table not in self.written:
                self.written.append(table)
                self._follow(" ".join(each.default for each in table.columns.values()))
        for logic in self._catalogue.logic:
            if logic.kind == "function":
                is_reached = logic.name.upper() in called
            else:
                is_reached = logic.relation[-1].upper() in (
                    targets if logic.kind == "trigger" else named
                )
            if is_reached and logic not in self.logic:
                self.logic.append(logic)
                self._follow(logic.text)
