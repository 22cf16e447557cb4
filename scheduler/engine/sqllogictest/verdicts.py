"""Judges the reply to each record."""

from typing import assert_never

from scheduler.checks.sqllogictest.errors import compare_error
from scheduler.checks.sqllogictest.expectations import Fails, Returns, Succeeds
from scheduler.checks.sqllogictest.results import QueryRows
from scheduler.checks.values import CheckError
from scheduler.dialect import QueryError, Reply, Result
from scheduler.engine.outcomes import PASSED, Mismatched, Outcome, Sent, Subtest, errored
from scheduler.events import Mismatch
from scheduler.spans import Edit
from scheduler.suites.logic_script import Record
from scheduler.text import plural

_Verdict = tuple[Outcome, Edit | None]


class RecordJudge:
    """Makes a subtest of each reply in one run of a file.

    A failure comes with the edit that would mend it, unless a statement has failed before it: the
    database is then not as the file means it to be.
    """

    def __init__(self) -> None:
        self._is_astray = False
        # By label, the hash of the first query that had it, and that query's line.
        self._labels: dict[str, tuple[str, int]] = {}

    def subtest(self, record: Record, reply: Reply) -> Subtest:
        try:
            outcome, correction = self._verdict(record, reply)
        except CheckError as error:
            outcome, correction = errored(error, _sent(record)), None
        if self._is_astray:
            correction = None
        return Subtest(record.path, record.at, record.line, outcome, reply.elapsed, correction)

    def note(self, record: Record, subtest: Subtest) -> None:
        """Call it with the last try at each record."""
        if subtest.has_failed and subtest.correction is None:
            self._is_astray |= not isinstance(record.expected, Returns)

    def _verdict(self, record: Record, reply: Reply) -> _Verdict:
        expected = record.expected
        error = reply.error
        if isinstance(expected, Fails) and (error is None or isinstance(error, QueryError)):
            mismatch = compare_error(expected, error)
            return (PASSED if mismatch is None else _mismatched(record, mismatch)), None
        if error is not None:
            statement = record.statements[min(len(reply.results), len(record.statements) - 1)]
            return errored(
                error, Sent(statement.text, {}, record.sql_at.shifted(statement.offset))
            ), None
        result = next((each for each in reply.results if each.columns), reply.results[0])
        match expected:
            case Succeeds():
                return _check_count(record, expected.count, result)
            case Returns():
                return self._check_rows(record, expected, result)
            case Fails():
                raise AssertionError("it has been judged above")
            case _:
                assert_never(expected)

    def _check_rows(self, record: Record, expected: Returns, result: Result) -> _Verdict:
        width = len(expected.types)
        if expected.rules.form == "sqlite" and len(result.columns) != width:
            note = f"its types are for {plural(width, 'column')}, but it has {len(result.columns)}"
            mismatch = Mismatch(
                "value_mismatch", "columns", width, len(result.columns), note, 0, True
            )
            return _mismatched(record, mismatch, result), None
        rows = QueryRows(result, expected)
        disagreement = self._compare_label(record, expected.label, rows) if expected.label else None
        if rows.are_as_expected():
            return (_mismatched(record, disagreement, result) if disagreement else PASSED), None
        mismatches, diff = rows.differences()
        outcome = Mismatched(tuple(mismatches), (diff,) if diff else (), _sent(record), result)
        if disagreement or not result.columns or (lines := rows.lines_to_write()) is None:
            return outcome, None
        return outcome, Edit(*record.rewritable, "\n".join(["\n----", *lines]))

    def _compare_label(self, record: Record, label: str, rows: QueryRows) -> Mismatch | None:
        first, line = self._labels.setdefault(label, (rows.hash_line, record.line))
        if first == rows.hash_line:
            return None
        note = f"its result is not that of line {line}, which also has the label {label}"
        return Mismatch("value_mismatch", label, first, rows.hash_line, note, absent=True)


def _check_count(record: Record, expected: int | None, result: Result) -> _Verdict:
    if expected is None:
        return PASSED, None
    count = len(result.rows) if result.columns and result.affected is None else result.affected or 0
    if not isinstance(count, int):
        hint = "make it `statement ok`, and check its work with a query"
        raise CheckError("the database does not say how many rows it changed", hint=hint)
    if count == expected:
        return PASSED, None
    start, end = record.rewritable
    head = record.at.source.text[start:end].split()
    correction = Edit(start, end, " ".join([*head[:2], str(count), *head[3:]]))
    return _mismatched(record, Mismatch("value_mismatch", "count", expected, count)), correction


def _mismatched(record: Record, mismatch: Mismatch, result: Result | None = None) -> Mismatched:
    return Mismatched((mismatch,), (), _sent(record), result)


def _sent(record: Record) -> Sent:
    return Sent(record.sql, {}, record.sql_at)
