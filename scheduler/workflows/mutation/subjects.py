"""Finds what is to be mutated: the queries of the tests that pass, and the views and policies that they use."""

import re

from scheduler.spans import Edit, spliced
from scheduler.suites.model import Query
from scheduler.workflows.mutation.columns import swaps_in
from scheduler.workflows.mutation.coverage import checked_columns
from scheduler.workflows.mutation.definitions import definition_of, name_of
from scheduler.workflows.mutation.first_run import PassedTest
from scheduler.workflows.mutation.mutants import Mutant, QueryUnderTest
from scheduler.workflows.mutation.operators import Change, changes_to
from scheduler.workflows.search.catalogue import Catalogue, Logic
from scheduler.workflows.search.reach import Reach
from scheduler.workflows.sql_parsing import grammar_of

_TAKES_A_ROLE = re.compile(
    r"(?i)\bSET\s+(LOCAL\s+|SESSION\s+)?(ROLE|SESSION\s+AUTHORIZATION)\b|set_config\(\s*'role'"
    r"|\bFORCE\s+ROW\s+LEVEL\b"
)


class Subjects:
    """`tests` has those of each subject, and `not_mutated` the reason for each piece of logic that is none."""

    def __init__(self, passed: list[PassedTest]) -> None:
        self.tests: dict[QueryUnderTest, list[PassedTest]] = {}
        self.not_mutated: dict[str, str] = {}
        self._by_place: dict[tuple[str, int], QueryUnderTest] = {}
        self._reached: dict[tuple[Query, int, bool], list[QueryUnderTest]] = {}
        for each in passed:
            for subject in (self._of_query(each), *self._of_logic(each)):
                self.tests.setdefault(subject, []).append(each)
        for subject in self.tests:
            self.not_mutated.pop(subject.name, None)

    def drop_unfaithful(self) -> None:
        """Once the mutants have run: those of a definition prove nothing if it fails the tests unchanged."""
        for subject in [
            each for each in self.tests if each.control and each.control.status != "survived"
        ]:
            del self.tests[subject]
            self.not_mutated[subject.name] = "it cannot be made again from its text"

    def _of_query(self, passed: PassedTest) -> QueryUnderTest:
        query = passed.call.query
        if (subject := self._by_place.get(place := (query.at.source.name, query.at.start))) is None:
            subject = QueryUnderTest(
                passed.test.path[0], query.text, query.at, _mutants(query, passed)
            )
            self._by_place[place] = subject
        checked = checked_columns(passed.test, passed.columns)
        for name in passed.columns:
            subject.columns[name] = subject.columns.get(name, False) or name in checked
        return subject

    def _of_logic(self, passed: PassedTest) -> list[QueryUnderTest]:
        if passed.catalogue is None:
            self.not_mutated["views and policies"] = "the catalogue could not be read"
            return []
        if not passed.catalogue.logic:
            return []
        texts = (query.text for query in passed.earlier_queries)
        has_policies = any(logic.kind == "policy" for logic in passed.catalogue.logic)
        has_role = bool(passed.call.role) or (
            has_policies and any(map(_TAKES_A_ROLE.search, texts))
        )
        key = passed.call.query, id(passed.catalogue), has_role
        if key not in self._reached:
            reach = Reach(
                passed.call.query, passed.catalogue, passed.setting.suite.database.dialect.syntax
            )
            found = (self._of_definition(logic, passed, has_role=has_role) for logic in reach.logic)
            self._reached[key] = [subject for subject in found if subject is not None]
        return self._reached[key]

    def _of_definition(
        self, logic: Logic, passed: PassedTest, *, has_role: bool
    ) -> QueryUnderTest | None:
        definition = definition_of(
            logic, passed.earlier_queries, passed.setting.suite.database.dialect
        )
        if isinstance(definition, str):
            self.not_mutated[name_of(logic)] = definition
            return None
        if not definition.is_used_by(passed.call.query):
            return None
        if logic.kind == "policy" and not has_role:
            self.not_mutated[definition.name] = "its tests run as the owner, and none has a @role"
            return None
        if (place := (definition.at.source.name, definition.at.start)) not in self._by_place:
            mutants = _mutants(definition.as_query, passed)
            control = Mutant(Change("", Edit(0, 0, "")))
            self._by_place[place] = QueryUnderTest(
                definition.name, definition.text, definition.at, mutants, {}, definition, control
            )
        return self._by_place[place]


def _mutants(query: Query, passed: PassedTest) -> list[Mutant]:
    grammar = grammar_of(passed.setting.suite.database.dialect)
    assert grammar is not None
    changes = [
        *changes_to(query, grammar),
        *swaps_in(query, passed.catalogue or Catalogue([], []), grammar),
    ]
    distinct = {spliced(query.text, [change.edit]): change for change in reversed(changes)}
    return [Mutant(change) for change in sorted(distinct.values(), key=lambda change: change.edit)]
