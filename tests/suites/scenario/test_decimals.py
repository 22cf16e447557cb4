"""A scenario's decimals are exact, or an error where the database cannot hold them."""

import pytest

SCENARIO = """
name: s
periods: [{identifier: p, level: month, start_date: 2026-01-01, end_date: 2026-01-31}]
input:
  dataset:
    main_table:
      name: t
      columns: [{name: v, type: decimal}, {name: a, type: decimal}, {name: b, type: decimal}]
    lookups: [{target: {name: more, columns: [{name: v, type: decimal}]}}]
  data: {t: {rows: [{v: %s, a: 1234.5, b: 0.075}]}, more: {rows: [{v: 0.000000001}]}}
project: {operations: [%s]}
expected_output: {data: {rows: [%s]}}
"""


def update(*expressions):
    assignments = ", ".join(f'{{column: v, expression: "{e}"}}' for e in expressions)
    return f"{{order: 1, type: update, parameters: {{assignments: [{assignments}]}}}}"


def own(sql):
    return f'{{order: 1, type: sql, parameters: {{query: "{sql}"}}}}'


@pytest.mark.parametrize(
    ("given", "operation", "expected", "verdict"),
    [
        ("70368744177664.01", "", "{v: 70368744177664.01}", "pass"),
        ("70368744177664.01", "", "{v: 70368744177664.02}", "fail"),
        ("70368744177664.01", update("v + 0.01"), "{v: 70368744177664.02}", "pass"),
        ("7654321.9", update("v * 1.19"), "{v: 9108643.061}", "pass"),
        ("7654321.9", update("v / 10"), "{v: 765432.19}", "pass"),
        ("1", update("v / 3", "v * 3000"), "{v: 1000}", "pass"),
        ("1", update("v * 1000000", "v * b * b"), "{v: 5625}", "pass"),
        ("3", own("UPDATE t SET v = v * a * b"), "{v: 277.7625}", "pass"),
        ("3", own("INSERT INTO t (v) VALUES (0.125)"), "{v: 3}, {v: 0.125}", "pass"),
        ("3", "{order: 1, type: append, parameters: {source: more}}", "{v: 3}, {v: 1e-9}", "pass"),
        ("3", update("v * a * b * b"), "{v: 20.8321875}", "pass"),
        ("null", update("coalesce(v, 0.5)"), "{v: 0.5}", "pass"),
        ("1", update("CASE WHEN v = 2 THEN v ELSE b * b * b END"), "{v: 0.000421875}", "pass"),
        ("1", update("least(v, b)"), "{v: 0.075}", "pass"),
        ("1e60", "", "{v: 1e60}", "error"),
    ],
)
def test_decimals_are_exact_on_duckdb(project, given, operation, expected, verdict):
    project.write("s.scenario.yaml", SCENARIO % (given, operation, expected))
    event = project.run(dialect="duckdb")["s"]
    assert event.action == verdict, event


@pytest.mark.parametrize(
    ("given", "expected"),
    [("70368744177664.01", "1"), ("1", "70368744177664.02"), ("9007199254740993", "1")],
)
def test_sqlite_refuses_a_decimal_that_a_float_would_blur(project, given, expected):
    project.write("s.scenario.yaml", SCENARIO % (given, "", f"{{v: {expected}}}"))
    assert "cannot hold" in str(project.errors(dialect="sqlite"))


def test_sqlite_takes_digits_that_are_within_the_tolerance(project):
    expected = "{v: 33.333333333333333333333}"
    project.write("s.scenario.yaml", SCENARIO % ("100", update("v / 3"), expected))
    assert project.run(dialect="sqlite")["s"].action == "pass"
