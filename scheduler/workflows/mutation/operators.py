"""The small changes that can be made to a query, each as an edit to its text."""

from collections.abc import Iterator
from itertools import groupby, pairwise

import sqlglot
from msgspec import Struct
from sqlglot.errors import TokenError

from scheduler.dialect import Statement
from scheduler.spans import Edit, spliced
from scheduler.suites.model import Query
from scheduler.suites.sql.placeholders import numbered
from scheduler.workflows.mutation.clauses import JOIN_WORDS, Phrase, Word, nested, phrases
from scheduler.workflows.sql_parsing import masked

_STATEMENTS = {
    "SELECT",
    "WITH",
    "INSERT",
    "UPDATE",
    "DELETE",
    "MERGE",
    "REPLACE",
    "FROM",
    "VALUES",
    "(",
}
_OPPOSITES = {
    "=": "<>",
    "==": "<>",
    "<>": "=",
    "!=": "=",
    "<": ">=",
    "<=": ">",
    ">": "<=",
    ">=": "<",
}
_BOUNDARIES = {"<": "<=", "<=": "<", ">": ">=", ">=": ">"}
_NEGATABLE = {"IN", "LIKE", "ILIKE", "GLOB", "BETWEEN", "EXISTS"}
_FILTERS = {"WHERE", "PREWHERE", "HAVING", "QUALIFY", "ON"}
_JOINS = {
    "": "LEFT JOIN",
    "INNER": "LEFT JOIN",
    "LEFT": "JOIN",
    "RIGHT": "JOIN",
    "FULL": "LEFT JOIN",
}
_AGGREGATES = {
    "SUM": "MAX",
    "TOTAL": "MAX",
    "AVG": "MAX",
    "MIN": "MAX",
    "MAX": "MIN",
    "BOOL_AND": "BOOL_OR",
    "BOOL_OR": "BOOL_AND",
}


class Change(Struct, frozen=True):
    """One small edit to a query's text, and its kind."""

    kind: str
    edit: Edit


def changes_to(query: Query, grammar: sqlglot.Dialect) -> list[Change]:
    """In the order of their places in the query's text. No two give the same text."""
    found: dict[str, Change] = {}
    for statement in query.statements:
        text = masked(statement)
        try:
            words = nested(text, grammar.tokenize(text))
        except TokenError:
            continue
        is_query = words and words[0].text in _STATEMENTS
        for change in _Changer(query, statement).within(words) if is_query else ():
            start, end, new = change.edit
            edit = Edit(statement.offset + start, statement.offset + end, new)
            found.setdefault(spliced(query.text, [edit]), Change(change.kind, edit))
    return sorted(found.values(), key=lambda change: change.edit)


class _Changer:
    """Finds the changes to one statement of a query."""

    def __init__(self, query: Query, statement: Statement) -> None:
        self._query = query
        self._offset = statement.offset
        self._text = statement.text

    def within(self, top: list[Word]) -> Iterator[Change]:
        levels = [top]
        for words in levels:
            levels += (word.inside for word in words if word.inside)
            for index, word in enumerate(words):
                before = words[max(0, index - 3) : index]
                after = words[index + 1 : index + 3]
                yield from self._keyword(word, before, after)
            own = [phrase for phrase in phrases(words) if phrase.words]
            for phrase in own:
                yield from self._phrase(phrase)
            for clause, group in groupby(own, lambda phrase: phrase.clause):
                if clause == "SET":
                    yield from self._assignments([phrase.words for phrase in group])

    def _assignments(self, assignments: list[list[Word]]) -> Iterator[Change]:
        """Each is dropped with its comma. One that is alone leaves its column as it was."""
        for number, words in enumerate(assignments):
            texts = [word.text for word in words]
            if "=" not in texts[1:-1]:
                continue
            if number:
                edit = Edit(assignments[number - 1][-1].end, words[-1].end, "")
            elif len(assignments) > 1:
                edit = Edit(words[0].start, assignments[1][0].start, "")
            else:
                place = texts.index("=")
                edit = Edit(words[place + 1].start, words[-1].end, self._spelt(words[:place]))
            yield Change("assignment", edit)

    def _swap(self, kind: str, old: list[Word], new: str) -> Change:
        """Keywords take the letter case of those that they replace."""
        start = old[0].start
        end = old[-1].end
        return Change(
            kind, Edit(start, end, new.lower() if self._text[start:end].islower() else new)
        )

    def _drop(self, kind: str, old: list[Word]) -> Change:
        end = len(self._text) - len(self._text[old[-1].end :].lstrip(" "))
        return Change(kind, Edit(old[0].start, end, ""))

    def _spelt(self, words: list[Word]) -> str:
        """Their text, fit to be copied: a second `?` would be another parameter."""
        start = self._offset + words[0].start
        end = self._offset + words[-1].end
        if not (numbers := numbered(self._query, start, end)):
            return self._text[words[0].start : words[-1].end]
        return spliced(self._query.text, numbers, start, end)

    def _keyword(self, word: Word, before: list[Word], after: list[Word]) -> Iterator[Change]:
        text = word.text
        previous = before[-1].text if before else ""
        following = after[0].text if after else ""
        if text == "JOIN":
            yield from self._join(word, before)
        elif text == "CASE":
            yield from self._branches(word.inside)
        elif following == "(" and after[0].inside and (text in _AGGREGATES or text == "COUNT"):
            yield from self._aggregate(word, after[0].inside)
        elif text == "DISTINCT" and following != "FROM":
            dropped = [word, *after] if following == "ON" else [word]
            is_union = previous == "UNION"
            yield (
                self._swap("distinct", [word], "ALL")
                if is_union
                else self._drop("distinct", dropped)
            )
        elif text == "UNION" and following == "ALL":
            yield self._drop("distinct", after[:1])
        elif text == "UNION" and following != "DISTINCT":
            yield self._swap("distinct", [word], "UNION ALL")

    def _join(self, word: Word, before: list[Word]) -> Iterator[Change]:
        kind = [word]
        while before and before[-1].text in JOIN_WORDS:
            kind.insert(0, before.pop())
        side = " ".join(each.text for each in kind[:-1] if each.text != "OUTER")
        if side in _JOINS:
            yield self._swap("join", kind, _JOINS[side])

    def _aggregate(self, name: Word, arguments: list[Word]) -> Iterator[Change]:
        if name.text != "COUNT":
            yield self._swap("aggregate", [name], _AGGREGATES[name.text])
        elif [word.text for word in arguments] in (["*"], ["1"]):
            yield self._swap("aggregate", arguments, "DISTINCT 1")  # it never counts past one
        elif arguments[0].text != "DISTINCT":
            yield self._swap("aggregate", arguments, "*")

    def _branches(self, words: list[Word]) -> Iterator[Change]:
        starts = [index for index, word in enumerate(words) if word.text in ("WHEN", "ELSE")]
        branches = [words[start:end] for start, end in pairwise([*starts, len(words)])]
        for branch in branches:
            texts = [word.text for word in branch]
            if texts[0] == "WHEN" and "THEN" in texts[2:]:
                yield Change(
                    "case", Edit(branch[1].start, branch[texts.index("THEN") - 1].end, "NULL")
                )
            elif texts[1:] != ["NULL"]:
                yield self._drop("case", branch)

    def _phrase(self, phrase: Phrase) -> Iterator[Change]:
        clause = phrase.clause
        words = phrase.words
        texts = [word.text for word in words]
        if clause in ("SETTINGS", "ROWS", "RANGE", "GROUPS", "DO") or texts[0] == "CONFLICT":
            return
        if clause in ("LIMIT", "OFFSET", "FETCH"):
            yield from self._limit(
                [w for w in words if w.text not in ("FIRST", "NEXT")][:1], clause
            )
            return
        if clause == "ORDER BY":
            yield self._direction(words[: texts.index("NULLS")] if "NULLS" in texts[1:] else words)
        elif clause == "SET" and "=" in texts:
            words = words[texts.index("=") + 1 :]
        elif texts[0] in ("DISTINCT", "ALL"):
            words = words[3:] if texts[1:2] == ["ON"] else words[1:]
        yield from self._predicates(
            words, is_filter=phrase.lead is not None and phrase.lead.text in _FILTERS
        )

    def _limit(self, count: list[Word], clause: str) -> Iterator[Change]:
        if not count or count[0].text in ("ALL", "NULL", "-", "ROW", "ROWS"):
            return
        spelt = self._spelt(count)
        for step in (1, -1):
            if not (spelt.isascii() and spelt.isdigit()):
                text = f"({spelt} {'+' if step > 0 else '-'} 1)"
            elif (text := str(int(spelt) + step)) == "-1":
                continue
            yield Change(
                "offset" if clause == "OFFSET" else "limit",
                Edit(count[0].start, count[0].end, text),
            )

    def _direction(self, key: list[Word]) -> Change:
        if key[-1].text in ("ASC", "DESC"):
            return self._swap("order", key[-1:], "ASC" if key[-1].text == "DESC" else "DESC")
        return Change("order", Edit(key[-1].end, key[-1].end, " DESC"))

    def _predicates(self, words: list[Word], *, is_filter: bool) -> Iterator[Change]:
        operands: list[list[Word]] = [[]]
        joints = list[Word]()
        in_between = False
        for word in words:
            if word.text == "OR" or (word.text == "AND" and not in_between):
                operands.append([])
                joints.append(word)
            else:
                operands[-1].append(word)
                in_between = word.text == "BETWEEN" or (in_between and word.text != "AND")
        if not all(operands) or words[0].text in ("INSERT", "UPDATE"):  # as in INSERT OR IGNORE
            return
        for joint in joints:
            yield self._swap("logic", [joint], "AND" if joint.text == "OR" else "OR")
        for number, operand in enumerate(operands):
            yield from self._comparisons(operand)
            if joints:
                yield _without(number, operands, joints)
            elif is_filter and self._spelt(operand).upper() != "TRUE":
                yield Change("predicate", Edit(operand[0].start, operand[-1].end, "TRUE"))

    def _comparisons(self, words: list[Word]) -> Iterator[Change]:
        texts = ["", *(word.text for word in words), ""]
        for index, word in enumerate(words):
            previous, text, following = texts[index : index + 3]
            if text in _BOUNDARIES:
                yield self._swap("boundary", [word], _BOUNDARIES[text])
            if text in _OPPOSITES:
                yield self._swap("comparison", [word], _OPPOSITES[text])
            elif text == "NOT":
                yield self._drop("comparison", [word])
            elif text == "IS" and following != "NOT":
                yield self._swap("comparison", [word], "IS NOT")
            elif text in _NEGATABLE and previous != "NOT":
                yield self._swap("comparison", [word], f"NOT {text}")
            if text == "BETWEEN" and index and "AND" in texts[index + 3 : -2]:
                yield from self._bounds(words, index, texts.index("AND", index + 3) - 1)

    def _bounds(self, words: list[Word], between: int, joint: int) -> Iterator[Change]:
        """BETWEEN, with one of its ends left out."""
        subject = [word for word in words[:between] if word.text != "NOT"]
        if not subject:
            return
        name = self._spelt(subject)
        negation = "NOT ({})" if (between - len(subject)) % 2 else "{}"
        low = self._spelt(words[between + 1 : joint])
        high = self._spelt(words[joint + 1 :])
        for above, below in ((">", "<="), (">=", "<")):
            text = negation.format(f"{name} {above} {low} AND {name} {below} {high}")
            yield Change("boundary", Edit(words[0].start, words[-1].end, text))


def _without(number: int, operands: list[list[Word]], joints: list[Word]) -> Change:
    """An AND beside it goes too, before an OR would, so that the others group as they did."""
    has_and_before = number > 0 and joints[number - 1].text == "AND"
    if has_and_before or number == len(joints):
        return Change("predicate", Edit(operands[number - 1][-1].end, operands[number][-1].end, ""))
    return Change("predicate", Edit(operands[number][0].start, operands[number + 1][0].start, ""))
