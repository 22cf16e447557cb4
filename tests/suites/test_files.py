"""Files as people save them give the clean file's result, or a message that names the doubt."""

from datetime import date
from decimal import Decimal
from importlib.util import find_spec

import pytest

from tests.support import need

SUITE = """
query All `SELECT * FROM items`
setup {
  `CREATE TABLE items (id integer, name text, price numeric, day date, sold boolean)`
  load items from "%(file)s"
}
All {
  test "pass: loaded" {
    rows {
      | id | name        | price  | day          | sold  |
      | 1  | "Crème; 7"  | 1234.5 | "2026-03-04" | true  |
      | 2  | ""          | 0.25   | "2026-03-25" | false |
      | 3  | null        | null   | null         | null  |
    }
  }
  test "pass: expected" { rows from "%(file)s" }
  test "fail: a change is seen" { setup `UPDATE items SET price = 0.26 WHERE id = 2` rows from "%(file)s" }
}
"""
CLEAN = (
    'id,name,price,day,sold\n1,Crème; 7,1234.5,2026-03-04,true\n2,"",0.25,2026-03-25,false\n3,,,,\n'
)
GERMAN = 'ID;Name;Price;Day;Sold\n1;"Crème; 7";1.234,5;04.03.2026;TRUE\n2;"";0,25;25.03.2026;FALSE\n3;;;;\n'
JSON_ROWS = [
    '{"id": 1, "name": "Crème; 7", "price": 1234.5, "day": "2026-03-04", "sold": true}',
    '{"id": 2, "name": "", "price": 0.25, "day": "2026-03-25", "sold": false}',
    '{"id": 3}',
]
FORMS = {
    "clean.csv": CLEAN.encode(),
    "bom.csv": CLEAN.encode("utf-8-sig"),
    "utf16.csv": CLEAN.encode("utf-16"),
    "unmarked utf16.csv": CLEAN.encode("utf-16-le"),
    "western.csv": CLEAN.encode("cp1252"),
    "crlf.csv": CLEAN.replace("\n", "\r\n").encode(),
    "cr.csv": CLEAN.replace("\n", "\r").encode(),
    "no last line end.csv": CLEAN.rstrip().encode(),
    "tabs.tsv": CLEAN.replace(",", "\t").encode(),
    "german.csv": GERMAN.encode(),
    "declared.csv": f"sep=;\n{GERMAN}".encode(),
    "title.csv": f"Stock, as of March\n\n{GERMAN};;;;\n\n".encode(),
    "padded title.csv": f"Stock,,,,\n,,,,\n{CLEAN}".encode(),
    "spaced.csv": CLEAN.replace(",", ", ").encode(),
    "margin.csv": CLEAN.replace("\n", ",,\n").encode(),
    "american.csv": CLEAN.replace("1234.5", '"1,234.5"')
    .replace("2026-03-04", "3/4/2026")
    .replace("2026-03-25", "3/25/2026")
    .encode(),
    "ROWS.JSON": f"[{','.join(JSON_ROWS)}]".encode("utf-16"),
    "rows.jsonl": "\r\n\r\n".join(JSON_ROWS).encode("utf-8-sig"),
}


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
@pytest.mark.parametrize("name", FORMS)
def test_data_files(project, name, dialect):
    project.write(name, FORMS[name])
    project.run(SUITE % {"file": name}, dialect=dialect).assert_as_named()


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_parquet(project, dialect):
    need(find_spec("pyarrow"), "pyarrow")
    import pyarrow.parquet

    columns = {
        "id": [1, 2, 3],
        "name": ["Crème; 7", "", None],
        "price": [Decimal("1234.50"), Decimal("0.25"), None],
        "day": [date(2026, 3, 4), date(2026, 3, 25), None],
        "sold": [True, False, None],
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), project.root / "items.parquet")
    project.run(SUITE % {"file": "items.parquet"}, dialect=dialect).assert_as_named()


@pytest.mark.parametrize("codec", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_suites_sql_and_config_in_any_encoding_with_crlf(project, codec):
    def write(name, text):
        project.write(name, text.replace("\n", "\r\n").encode(codec))

    write("config.toml", '[schedctl]\ndatabase = "café"\n[databases."café"]\ndialect = "sqlite"\n')
    write("q.sql", "SELECT 'é\nb' AS x;\n")
    write("s.scaf", 'query Q from "q.sql"\nQ { test "pass" { x: "é\\nb" } }\n')
    ran = project.run()
    ran.assert_as_named()
    assert ran["pass"].database == "café"


def test_a_guessed_code_page_is_never_silent_and_can_be_named(project):
    suite = 'query Q `SELECT 1`\nQ { test "%s" { n: 1 } }'
    (warning,) = project.load((suite % "é").encode("cp1252")).warnings
    assert "Windows-1252" in warning.message
    (error,) = project.errors((suite % "привет").encode("cp1251"))
    assert (error.line, "code page is ambiguous" in error.message) == (2, True)
    project.write("config.toml", '[schedctl]\nencoding = "cp1251"')
    assert project.plan().nodes[0].path == ("Q", "привет")


@pytest.mark.parametrize(
    ("cell", "column", "cause"),
    [
        ("03/04/2026", "DATE '2026-04-03'", "the day or the month"),
        ("25/04/26", "DATE '2026-04-25'", "the century"),
        ("1.234", "1.234", "may separate thousands"),
        ("1,234", "1234", "may separate thousands"),
    ],
)
def test_an_ambiguous_cell_is_an_error_that_names_it(project, cell, column, cause):
    project.write("d.csv", f"id;v\n1;{cell}\n")
    suite = f'query Q `SELECT 1 AS id, {column} AS v`\nQ {{ test "t" {{ rows from "d.csv" }} }}'
    event = project.run(suite, dialect="postgres")["t"]
    assert event.action == "error"
    assert event.message.startswith(f"d.csv:2: {cell!r} is ambiguous")
    assert cause in event.message


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_a_cell_that_meets_text_stays_text(project, dialect):
    project.write("codes.csv", "code\n007\n1.50\n03/04/2026\n")
    project.write("cases.csv", "$code,$n,found,next\n007,1,1,2\n7,2,0,3\n")
    project.run(
        """
        query All `SELECT code FROM t`
        query Find `SELECT count(*) AS found, $n + 1 AS next FROM t WHERE code = $code`
        setup { `CREATE TABLE t (code text)` load t from "codes.csv" }
        All {
          test "pass: as written" { rows [{code: "007"}, {code: "1.50"}, {code: "03/04/2026"}] }
          test "fail: 1.5 is other text" { setup `UPDATE t SET code = '1.5' WHERE code = '1.50'` rows from "codes.csv" }
        }
        Find { test "pass" { cases from "cases.csv" } }
        """,
        dialect=dialect,
    ).assert_as_named()


@pytest.mark.parametrize(
    ("name", "content", "line", "message"),
    [
        ("d.csv", "", 1, "is empty"),
        ("d.csv", "a,b\n1,2\n3\n4,5\n", 3, "do not line up"),
        ("d.csv", "a,b\n1,2,3\n", 2, "do not line up"),
        ("d.csv", 'a,b\n1,"open\n', 2, "does not end"),
        ("d.csv", "a,a\n1,2\n", 1, "two columns are named 'a'"),
        ("d.json", '[{"a": 1},\n]', 2, "not valid JSON"),
        ("d.json", '{"a": 1}', 1, "not a list"),
        ("d.jsonl", "\n", 1, "is empty"),
        ("d.jsonl", '{"a": 1}\n{"a": 1, "a": 2}', 2, "repeats the key"),
        ("d.jsonl", '{"a": 1}\n[1]', 2, "not an object"),
    ],
)
def test_a_bad_data_file_is_a_located_error(project, name, content, line, message):
    project.write(name, content)
    (error,) = project.errors(f'query Q `SELECT 1`\nQ {{ test "t" {{ rows from "{name}" }} }}')
    assert (error.file, error.line) == (name, line)
    assert message in error.message


@pytest.mark.parametrize(
    ("column", "cell", "said"),
    [
        ("real", "$12.50", "does not fit its number column"),
        ("integer", "Total", "does not fit its integer column"),
        ("integer", "3.500", "may separate thousands"),
        ("date", "46085", "count of days"),
        ("date", "4 Mar 2026", "does not fit its date column"),
    ],
)
def test_sqlite_is_not_loaded_with_what_its_column_should_not_hold(project, column, cell, said):
    project.write("d.csv", f"id,v\n1,{cell}\n")
    setup = f'setup {{ `CREATE TABLE t (id, v {column})` load t from "d.csv" }}'
    event = project.run(f'query Q `SELECT 1 AS n`\nQ {{ test "t" {{ {setup} n: 1 }} }}')["t"]
    assert (event.action, event.message[:8], said in event.message) == ("error", "d.csv:2:", True)


@pytest.mark.parametrize("dialect", ["sqlite", "postgres"])
def test_where_every_cell_is_quoted_an_empty_number_is_null(project, dialect):
    project.write("d.csv", '"n","s"\n"","a"\n"1",""\n')
    project.run(
        """query Q `SELECT * FROM t`
        setup { `CREATE TABLE t (n integer, s text)` load t from "d.csv" }
        Q { test "pass" { rows [{n: null, s: "a"}, {n: 1, s: ""}]  rows from "d.csv" } }""",
        dialect=dialect,
    ).assert_as_named()
