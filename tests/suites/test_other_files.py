"""Data in YAML and Excel files, and folders of scenarios that their names do not mark."""

from datetime import date

import pytest

SUITE = """
query All `SELECT * FROM items`
setup {
  `CREATE TABLE items (id integer, code text, price numeric, day date, sold boolean)`
  load items from "%(file)s"
}
All {
  test "pass: loaded" {
    rows [{id: 1, code: "007", price: 0.3, day: "2026-03-04", sold: true},
          {id: 2, code: "12", price: null, day: null, sold: false}]
  }
  test "pass: expected" { rows from "%(file)s" }
  test "fail: a change is seen" { setup `UPDATE items SET price = 0.31` rows from "%(file)s" }
}
"""
SCENARIO = """
name: %s
periods: [{identifier: p, level: month, start_date: 2026-01-01, end_date: 2026-01-31}]
input:
  dataset: {main_table: {name: t, columns: [{name: periods, type: integer}]}}
  data: {t: {file: rows.yaml}}
project: {operations: []}
expected_output: {data: {rows: [{periods: 1}]}}
"""
ENGINES = pytest.mark.parametrize("dialect", ["sqlite", "duckdb"])


def write_workbook(project, *sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(project.root / "items.xlsx")


@ENGINES
def test_yaml_is_read(project, dialect):
    project.write(
        "items.yaml",
        '- {id: 1, code: "007", price: 0.3, day: 2026-03-04, sold: true}\n'
        '- {id: 2, code: "12", sold: false}',
    )
    project.run(SUITE % {"file": "items.yaml"}, dialect=dialect).assert_as_named()


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "is empty"), ("id: 1", "must be a list"), ("- 1\n-", "not a map"), ("[", "not valid")],
)
def test_yaml_that_is_no_list_of_rows_is_refused(project, text, message):
    project.write("items.yml", text)
    assert message in str(project.errors(SUITE % {"file": "items.yml"}))


@ENGINES
def test_a_workbook_is_read(project, dialect):
    rows = [
        ["Items in March"],
        [],
        [None, "ID", "Code", "Price", "Day", "Sold"],
        [None, 1, "007", 0.1 + 0.2, date(2026, 3, 4), True],
        [None, 2.0, 12, None, None, False],
    ]
    write_workbook(project, rows)
    project.run(SUITE % {"file": "items.xlsx"}, dialect=dialect).assert_as_named()


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ([], "is empty"),
        ([[["id"]], [["id"]]], "several sheets"),
        ([[["id", "id"]]], "two columns"),
        ([[["id"], [1, 2]]], "B2 is in a column that has no name"),
        ([[["id"], ["#DIV/0!"]]], "A2 holds the error"),
        ([[["id"], ["=1+1"]]], "A2 has no saved result"),
    ],
)
def test_a_workbook_that_leaves_a_doubt_is_refused(project, sheets, message):
    write_workbook(project, *sheets)
    assert message in str(project.errors(SUITE % {"file": "items.xlsx"}))


def test_a_damaged_workbook_is_refused(project):
    pytest.importorskip("openpyxl")
    project.write("items.xlsx", "id\n1\n")
    assert "cannot be read" in str(project.errors(SUITE % {"file": "items.xlsx"}))


def test_a_named_folder_of_plain_yaml_scenarios_is_read(project):
    project.write("cases/a.yaml", SCENARIO % "a")
    project.write("cases/b.yml", SCENARIO % "b")
    project.write("cases/rows.yaml", "# data\n- {periods: 1}")
    project.write("cases/compose.yaml", "services: {}")
    ran = project.run(paths=("cases",))
    assert [(test.path[-1], test.action) for test in ran.tests] == [("a", "pass"), ("b", "pass")]


def test_a_plain_yaml_scenario_beside_other_suites_is_not_dropped_in_silence(project):
    project.write("cases/a.yaml", SCENARIO % "a")
    project.write("cases/b.scenario.yaml", SCENARIO % "b")
    project.write("cases/rows.yaml", "- {periods: 1}")
    done = project.cli("test", "cases")
    assert "cases/a.yaml looks like a scenario" in done.out + done.err
